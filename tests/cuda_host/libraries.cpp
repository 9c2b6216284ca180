// The cuBLAS and cuSOLVER calls that the engine makes, as plain loops that keep to the documented contracts and no
// more.
#include <cublas_v2.h>
#include <cusolverDn.h>

#include <cmath>
#include <set>

#include "cuda_host/device.hpp"
#include "cuda_host/stand_in.hpp"

struct cublasContext {
  cudaStream_t stream = nullptr;
};

struct cusolverDnContext {
  cudaStream_t stream = nullptr;
};

namespace {

using namespace stand_in;

/// A column-major matrix in device memory, perhaps transposed.
template <class Real>
class View {
 public:
  View(const Real* data, int rows, int columns, int leading) : data_(const_cast<Real*>(data)), across_(leading) {
    require_device(data, sizeof(Real) * (static_cast<std::size_t>(leading) * (columns - 1) + rows));
  }
  Real& operator()(int row, int column) const { return data_[row * down_ + column * across_]; }
  [[nodiscard]] View transposed(bool yes = true) const {
    View view = *this;
    if (yes) std::swap(view.down_, view.across_);
    return view;
  }

 private:
  Real* data_;
  std::ptrdiff_t down_ = 1;
  std::ptrdiff_t across_;
};

bool planted_failure() {
  ++bfda_stand_in_controls()->launches;
  return fails(bfda_stand_in_controls()->library_calls_left);
}

bool safe_batch(int count) {
  return count >= 1 && count <= 65'535;
}

template <class Real>
void require_distinct(Real* const* pointers, int count) {
  require_device(pointers, count * sizeof(Real*));
  if (std::ssize(std::set(pointers, pointers + count)) != count) violation("a batch names one output twice");
}

/// Returns LAPACK's info. The other triangle is scratch, and a failed factor is left finite and wrong.
template <class Real>
int cholesky(const View<Real>& a, int size) {
  for (int j = 0; j < size; ++j) {
    for (int i = j; i < size; ++i) {
      Real entry = a(i, j);
      for (int k = 0; k < j; ++k) entry -= a(i, k) * a(j, k);
      if (i == j && !(entry > 0)) {
        for (int k = j; k < size; ++k) a(k, k) = 1;
        return j + 1;
      }
      a(i, j) = i == j ? std::sqrt(entry) : entry / a(j, j);
      if (i > j) a(j, i) = NAN;
    }
  }
  return 0;
}

template <class Real>
cusolverStatus_t potrf_batched(cusolverDnHandle_t handle, cublasFillMode_t fill, int size, Real** matrices, int leading,
                               int* info, int count) {
  if (size < 1 || leading < size || !safe_batch(count)) return CUSOLVER_STATUS_INVALID_VALUE;
  const auto turn = enter();
  if (planted_failure()) return CUSOLVER_STATUS_EXECUTION_FAILED;
  enqueue(handle->stream, [=] {
    require_distinct(matrices, count);
    require_device(info, count * sizeof(int));
    for (int i = 0; i < count; ++i)
      info[i] = cholesky(View(matrices[i], size, size, leading).transposed(fill == CUBLAS_FILL_MODE_UPPER), size);
  });
  return CUSOLVER_STATUS_SUCCESS;
}

template <class Real>
struct TriangularSolve {
  cublasSideMode_t side;
  cublasFillMode_t fill;
  cublasOperation_t operation;
  cublasDiagType_t diagonal;
  int rows, columns;
  Real alpha;
  int leading_a, leading_b;

  [[nodiscard]] int size() const { return side == CUBLAS_SIDE_LEFT ? rows : columns; }

  void operator()(const Real* factor, Real* values) const {
    const bool right = side == CUBLAS_SIDE_RIGHT;
    const bool flip = (operation != CUBLAS_OP_N) != right;
    const View<Real> a = View(factor, size(), size(), leading_a).transposed(flip);
    const View<Real> x = View(values, rows, columns, leading_b).transposed(right);
    const bool lower = (fill == CUBLAS_FILL_MODE_LOWER) != flip;
    const auto nth = [&](int step) { return lower ? step : size() - 1 - step; };
    for (int column = 0; column < (right ? rows : columns); ++column) {
      for (int step = 0; step < size(); ++step) {
        Real entry = alpha * x(nth(step), column);
        for (int earlier = 0; earlier < step; ++earlier) entry -= a(nth(step), nth(earlier)) * x(nth(earlier), column);
        x(nth(step), column) = diagonal == CUBLAS_DIAG_UNIT ? entry : entry / a(nth(step), nth(step));
      }
    }
  }
  [[nodiscard]] bool valid() const { return rows >= 1 && columns >= 1 && leading_a >= size() && leading_b >= rows; }
};

cublasStatus_t submit(cublasHandle_t handle, bool valid, std::function<void()> work) {
  if (!valid) return CUBLAS_STATUS_INVALID_VALUE;
  const auto turn = enter();
  if (planted_failure()) return CUBLAS_STATUS_EXECUTION_FAILED;
  enqueue(handle->stream, std::move(work));
  return CUBLAS_STATUS_SUCCESS;
}

template <class Real>
cublasStatus_t trsm_batched(cublasHandle_t handle, const TriangularSolve<Real>& solve, const Real* const* a,
                            Real* const* b, int count) {
  return submit(handle, solve.valid() && safe_batch(count), [=] {
    require_device(a, count * sizeof(Real*));
    require_distinct(b, count);
    for (int i = 0; i < count; ++i) solve(a[i], b[i]);
  });
}

/// As in the BLAS, C is not read if beta is zero.
template <class Real>
void update(Real& c, Real alpha, Real beta, const View<Real>& a, const View<Real>& b, int row, int column, int depth) {
  Real sum = 0;
  for (int k = 0; k < depth; ++k) sum += a(row, k) * b(k, column);
  c = alpha * sum + (beta == 0 ? 0 : beta * c);
}

template <class Real>
View<Real> operand(const Real* data, cublasOperation_t operation, int rows, int columns, int leading) {
  const bool flip = operation != CUBLAS_OP_N;
  if (leading < (flip ? columns : rows)) violation("a leading dimension is too small");
  return View(data, flip ? columns : rows, flip ? rows : columns, leading).transposed(flip);
}

template <class Real>
struct Operands {
  const Real* first;
  cublasOperation_t operation;
  int leading;
  long long stride;

  [[nodiscard]] View<Real> at(int index, int rows, int columns) const {
    return operand(first + index * stride, operation, rows, columns, leading);
  }
};

template <class Real>
cublasStatus_t gemm(cublasHandle_t handle, Operands<Real> a, Operands<Real> b, Operands<Real> c, int m, int n, int k,
                    Real alpha, Real beta, int count) {
  const bool valid = safe_batch(count) && a.stride > 0 && b.stride > 0 && c.leading >= m &&
                     c.stride >= static_cast<long long>(c.leading) * (n - 1) + m;
  if (std::is_same_v<Real, float> && k > 256) violation("a sum in single precision is longer than a slab");
  return submit(handle, valid, [=] {
    for (int index = 0; index < count; ++index) {
      const View<Real> left = a.at(index, m, k), right = b.at(index, k, n), product = c.at(index, m, n);
      for (int entry = 0; entry < m * n; ++entry)
        update(product(entry % m, entry / m), alpha, beta, left, right, entry % m, entry / m, k);
    }
  });
}

template <class Context>
bool create(Context** handle) {
  const auto turn = enter();
  if (fails(bfda_stand_in_controls()->allocations_left)) return false;
  ++bfda_stand_in_controls()->library_handles;
  *handle = new Context;
  return true;
}

}  // namespace

cublasStatus_t cublasCreate(cublasHandle_t* handle) {
  return create(handle) ? CUBLAS_STATUS_SUCCESS : CUBLAS_STATUS_ALLOC_FAILED;
}

cublasStatus_t cublasDestroy(cublasHandle_t handle) {
  delete handle;
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasSetStream(cublasHandle_t handle, cudaStream_t streamId) {
  handle->stream = streamId;
  return CUBLAS_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnCreate(cusolverDnHandle_t* handle) {
  return create(handle) ? CUSOLVER_STATUS_SUCCESS : CUSOLVER_STATUS_ALLOC_FAILED;
}

cusolverStatus_t cusolverDnDestroy(cusolverDnHandle_t handle) {
  delete handle;
  return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnSetStream(cusolverDnHandle_t handle, cudaStream_t streamId) {
  handle->stream = streamId;
  return CUSOLVER_STATUS_SUCCESS;
}

#define DEFINE_ROUTINES(Real, potrfBatched, trsm, trsmBatched, gemmStridedBatched)                                     \
  cusolverStatus_t potrfBatched(cusolverDnHandle_t handle, cublasFillMode_t uplo, int n, Real* A[], int lda,           \
                                int* info, int count) {                                                                \
    return potrf_batched(handle, uplo, n, A, lda, info, count);                                                        \
  }                                                                                                                    \
  cublasStatus_t trsm(cublasHandle_t handle, cublasSideMode_t side, cublasFillMode_t uplo, cublasOperation_t trans,    \
                      cublasDiagType_t diag, int m, int n, const Real* alpha, const Real* A, int lda, Real* B,         \
                      int ldb) {                                                                                       \
    const TriangularSolve<Real> solve{side, uplo, trans, diag, m, n, *alpha, lda, ldb};                                \
    return submit(handle, solve.valid(), [=] { solve(A, B); });                                                        \
  }                                                                                                                    \
  cublasStatus_t trsmBatched(cublasHandle_t handle, cublasSideMode_t side, cublasFillMode_t uplo,                      \
                             cublasOperation_t trans, cublasDiagType_t diag, int m, int n, const Real* alpha,          \
                             const Real* const A[], int lda, Real* const B[], int ldb, int count) {                    \
    return trsm_batched<Real>(handle, {side, uplo, trans, diag, m, n, *alpha, lda, ldb}, A, B, count);                 \
  }                                                                                                                    \
  cublasStatus_t gemmStridedBatched(cublasHandle_t handle, cublasOperation_t transa, cublasOperation_t transb, int m,  \
                                    int n, int k, const Real* alpha, const Real* A, int lda, long long strideA,        \
                                    const Real* B, int ldb, long long strideB, const Real* beta, Real* C, int ldc,     \
                                    long long strideC, int count) {                                                    \
    return gemm<Real>(handle, {A, transa, lda, strideA}, {B, transb, ldb, strideB}, {C, CUBLAS_OP_N, ldc, strideC}, m, \
                      n, k, *alpha, *beta, count);                                                                     \
  }

DEFINE_ROUTINES(float, cusolverDnSpotrfBatched, cublasStrsm, cublasStrsmBatched, cublasSgemmStridedBatched)
DEFINE_ROUTINES(double, cusolverDnDpotrfBatched, cublasDtrsm, cublasDtrsmBatched, cublasDgemmStridedBatched)
