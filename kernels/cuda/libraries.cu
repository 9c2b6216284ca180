#include "cuda/libraries.cuh"

namespace bfda::cuda {
namespace {

constexpr cublasFillMode_t kTriangle = CUBLAS_FILL_MODE_LOWER;

void check_library(int status, bool lacks_memory, const char* call) {
  if (lacks_memory) out_of_memory(call);
  if (status != 0) throw DeviceError(std::string(call) + " failed with status " + std::to_string(status));
}

void check_library(cublasStatus_t status, const char* call) {
  check_library(status, status == CUBLAS_STATUS_ALLOC_FAILED, call);
}

void check_library(cusolverStatus_t status, const char* call) {
  check_library(status, status == CUSOLVER_STATUS_ALLOC_FAILED, call);
}

}  // namespace

Libraries::Libraries(cudaStream_t stream) {
  cublasHandle_t blas = nullptr;
  check_library(cublasCreate(&blas), "cublasCreate");
  blas_.reset(blas);
  check_library(cublasSetStream(blas, stream), "cublasSetStream");
  cusolverDnHandle_t solver = nullptr;
  check_library(cusolverDnCreate(&solver), "cusolverDnCreate");
  solver_.reset(solver);
  check_library(cusolverDnSetStream(solver, stream), "cusolverDnSetStream");
}

template <class Real>
void Libraries::factor(const Batch<Real>& matrices, int rank, int* info) const {
  const auto potrf = by_precision<Real>(cusolverDnSpotrfBatched, cusolverDnDpotrfBatched);
  check_library(potrf(solver_.get(), kTriangle, rank, matrices.pointers, matrices.leading, info, matrices.count),
                "cuSOLVER's potrfBatched");
}

template <class Real>
void Libraries::solve(Solve kind, const Batch<Real>& factors, const Batch<Real>& x, int rows, int columns) const {
  const Real one = 1;
  const cublasSideMode_t side = kind == Solve::from_right ? CUBLAS_SIDE_RIGHT : CUBLAS_SIDE_LEFT;
  const cublasOperation_t operation = kind == Solve::backward ? CUBLAS_OP_T : CUBLAS_OP_N;
  // The batched routine is made for many small systems.
  if (x.count > 8 || std::max(rows, columns) <= 64) {
    const auto trsm = by_precision<Real>(cublasStrsmBatched, cublasDtrsmBatched);
    check_library(trsm(blas_.get(), side, kTriangle, operation, CUBLAS_DIAG_NON_UNIT, rows, columns, &one,
                       factors.pointers, factors.leading, x.pointers, x.leading, x.count),
                  "cuBLAS's trsmBatched");
    return;
  }
  const auto trsm = by_precision<Real>(cublasStrsm, cublasDtrsm);
  for (std::size_t i = 0; i < static_cast<std::size_t>(x.count); ++i) {
    check_library(trsm(blas_.get(), side, kTriangle, operation, CUBLAS_DIAG_NON_UNIT, rows, columns, &one,
                       factors.first + i * factors.stride, factors.leading, x.first + i * x.stride, x.leading),
                  "cuBLAS's trsm");
  }
}

void Libraries::add_scatter(const double* x, int rows, int columns, double* sum) const {
  const double one = 1;
  check_library(cublasDsyrk(blas_.get(), kTriangle, CUBLAS_OP_N, rows, columns, &one, x, rows, &one, sum, rows),
                "cuBLAS's syrk");
}

template <class Real>
void Libraries::products(const Real* a, int a_rows, const Real* b, int b_rows, int depth, int count, Real keep,
                         Real* c) const {
  const Real one = 1;
  const long long height = a_rows, width = b_rows;
  const auto gemm = by_precision<Real>(cublasSgemmStridedBatched, cublasDgemmStridedBatched);
  check_library(gemm(blas_.get(), CUBLAS_OP_N, CUBLAS_OP_T, a_rows, b_rows, depth, &one, a, a_rows, height * depth, b,
                     b_rows, width * depth, &keep, c, a_rows, height * width, count),
                "cuBLAS's gemmStridedBatched");
}

void Libraries::add_squares(const Batch<double>& a, int rank, double keep, double* c) const {
  const double one = 1;
  const auto stride = static_cast<long long>(a.stride);
  check_library(cublasDgemmStridedBatched(blas_.get(), CUBLAS_OP_T, CUBLAS_OP_N, rank, rank, rank, &one, a.first,
                                          a.leading, stride, a.first, a.leading, stride, &keep, c, rank,
                                          static_cast<long long>(rank) * rank, a.count),
                "cuBLAS's gemmStridedBatched");
}

template void Libraries::factor(const Batch<float>&, int, int*) const;
template void Libraries::factor(const Batch<double>&, int, int*) const;
template void Libraries::solve(Solve, const Batch<float>&, const Batch<float>&, int, int) const;
template void Libraries::solve(Solve, const Batch<double>&, const Batch<double>&, int, int) const;
template void Libraries::products(const float*, int, const float*, int, int, int, float, float*) const;
template void Libraries::products(const double*, int, const double*, int, int, int, double, double*) const;

}  // namespace bfda::cuda
