#include "cuda/libraries.cuh"

#include <cublas_v2.h>
#include <cusolverDn.h>
#include <dlfcn.h>

#include "cuda/small_systems.cuh"

// The headers' macros add versions to some names.
#define BFDA_NAME_OF(routine) #routine
#define BFDA_ROUTINE(library, routine) reinterpret_cast<decltype(&(routine))>((library).find(BFDA_NAME_OF(routine)))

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

/// One of NVIDIA's libraries, which stays loaded. A module that was linked with its routines uses those.
class SharedLibrary {
 public:
  SharedLibrary(const std::string& name, int version, const char* any_routine) {
    Dl_info module{};
    if (dladdr(&kTriangle, &module) != 0) handle_ = dlopen(module.dli_fname, RTLD_NOW | RTLD_NOLOAD);
    if (handle_ != nullptr && dlsym(handle_, any_routine) != nullptr) return;
    handle_ = dlopen((name + ".so." + std::to_string(version)).c_str(), RTLD_NOW | RTLD_LOCAL);
    if (handle_ == nullptr) throw DeviceError("this job needs " + name + ", which cannot be loaded: " + dlerror());
  }

  [[nodiscard]] void* find(const char* routine) const {
    void* address = dlsym(handle_, routine);
    if (address == nullptr) throw DeviceError(std::string("the CUDA libraries have no ") + routine);
    return address;
  }

 private:
  void* handle_ = nullptr;
};

const SharedLibrary& cublas() {
  static const SharedLibrary kLibrary("libcublas", CUBLAS_VER_MAJOR, "cublasDtrsmBatched");
  return kLibrary;
}

const SharedLibrary& cusolver() {
  static const SharedLibrary kLibrary("libcusolver", CUSOLVER_VER_MAJOR, "cusolverDnCreate");
  return kLibrary;
}

}  // namespace

cublasContext* Libraries::blas() const {
  if (blas_) return blas_.get();
  const auto destroy = BFDA_ROUTINE(cublas(), cublasDestroy);
  cublasHandle_t handle = nullptr;
  check_library(BFDA_ROUTINE(cublas(), cublasCreate)(&handle), "cublasCreate");
  std::shared_ptr<cublasContext> owned(handle, destroy);
  check_library(BFDA_ROUTINE(cublas(), cublasSetStream)(handle, stream_), "cublasSetStream");
  blas_ = std::move(owned);
  return handle;
}

cusolverDnContext* Libraries::solver() const {
  if (solver_) return solver_.get();
  const auto destroy = BFDA_ROUTINE(cusolver(), cusolverDnDestroy);
  cusolverDnHandle_t handle = nullptr;
  check_library(BFDA_ROUTINE(cusolver(), cusolverDnCreate)(&handle), "cusolverDnCreate");
  std::shared_ptr<cusolverDnContext> owned(handle, destroy);
  check_library(BFDA_ROUTINE(cusolver(), cusolverDnSetStream)(handle, stream_), "cusolverDnSetStream");
  solver_ = std::move(owned);
  return handle;
}

template <class Real>
void Libraries::factor(const Batch<Real>& matrices, int rank, int* info) const {
  if constexpr (std::is_same_v<Real, double>) {
    if (are_small_systems(rank, matrices.count)) return factor_small(matrices, rank, info, stream_);
  }
  const auto potrf = by_precision<Real>(BFDA_ROUTINE(cusolver(), cusolverDnSpotrfBatched),
                                        BFDA_ROUTINE(cusolver(), cusolverDnDpotrfBatched));
  check_library(potrf(solver(), kTriangle, rank, matrices.pointers, matrices.leading, info, matrices.count),
                "cuSOLVER's potrfBatched");
}

template <class Real>
void Libraries::solve(Solve kind, const Batch<Real>& factors, const Batch<Real>& x, int rows, int columns) const {
  if constexpr (std::is_same_v<Real, double>) {
    if (are_small_systems(kind == Solve::from_right ? columns : rows, x.count))
      return solve_small(kind, factors, x, rows, columns, stream_);
  }
  const Real one = 1;
  const cublasSideMode_t side = kind == Solve::from_right ? CUBLAS_SIDE_RIGHT : CUBLAS_SIDE_LEFT;
  const cublasOperation_t operation = kind == Solve::backward ? CUBLAS_OP_T : CUBLAS_OP_N;
  // The batched routine is made for many small systems.
  if (x.count > 8 || std::max(rows, columns) <= 64) {
    const auto trsm =
        by_precision<Real>(BFDA_ROUTINE(cublas(), cublasStrsmBatched), BFDA_ROUTINE(cublas(), cublasDtrsmBatched));
    check_library(trsm(blas(), side, kTriangle, operation, CUBLAS_DIAG_NON_UNIT, rows, columns, &one, factors.pointers,
                       factors.leading, x.pointers, x.leading, x.count),
                  "cuBLAS's trsmBatched");
    return;
  }
  const auto trsm = by_precision<Real>(BFDA_ROUTINE(cublas(), cublasStrsm), BFDA_ROUTINE(cublas(), cublasDtrsm));
  for (std::size_t i = 0; i < static_cast<std::size_t>(x.count); ++i) {
    check_library(trsm(blas(), side, kTriangle, operation, CUBLAS_DIAG_NON_UNIT, rows, columns, &one,
                       factors.first + i * factors.stride, factors.leading, x.first + i * x.stride, x.leading),
                  "cuBLAS's trsm");
  }
}

template <class Real>
void Libraries::products(const Real* a, int a_rows, const Real* b, int b_rows, int depth, int count, Real* c) const {
  const Real one = 1, zero = 0;
  const long long height = a_rows, width = b_rows;
  const auto gemm = by_precision<Real>(BFDA_ROUTINE(cublas(), cublasSgemmStridedBatched),
                                       BFDA_ROUTINE(cublas(), cublasDgemmStridedBatched));
  check_library(gemm(blas(), CUBLAS_OP_N, CUBLAS_OP_T, a_rows, b_rows, depth, &one, a, a_rows, height * depth, b,
                     b_rows, width * depth, &zero, c, a_rows, height * width, count),
                "cuBLAS's gemmStridedBatched");
}

void Libraries::add_squares(const Batch<double>& a, int rank, double keep, double* c) const {
  if (are_small_systems(rank, a.count)) return add_small_squares(a, rank, keep, c, stream_);
  const double one = 1;
  const auto stride = static_cast<long long>(a.stride);
  check_library(BFDA_ROUTINE(cublas(), cublasDgemmStridedBatched)(
                    blas(), CUBLAS_OP_T, CUBLAS_OP_N, rank, rank, rank, &one, a.first, a.leading, stride, a.first,
                    a.leading, stride, &keep, c, rank, static_cast<long long>(rank) * rank, a.count),
                "cuBLAS's gemmStridedBatched");
}

template void Libraries::factor(const Batch<float>&, int, int*) const;
template void Libraries::factor(const Batch<double>&, int, int*) const;
template void Libraries::solve(Solve, const Batch<float>&, const Batch<float>&, int, int) const;
template void Libraries::solve(Solve, const Batch<double>&, const Batch<double>&, int, int) const;
template void Libraries::products(const float*, int, const float*, int, int, int, float*) const;
template void Libraries::products(const double*, int, const double*, int, int, int, double*) const;

}  // namespace bfda::cuda
