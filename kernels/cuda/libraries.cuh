// cuBLAS and cuSOLVER, with every status checked. All factors are lower-triangular, and all calls are queued.
#pragma once

#include <cublas_v2.h>
#include <cusolverDn.h>

#include "cuda/runtime.cuh"

namespace bfda::cuda {

/// Equally spaced matrices. `pointers` is a device array of their addresses, which `point_at` fills.
template <class Real>
struct Batch {
  Real* first;
  std::size_t stride;
  int leading;
  int count;
  Real** pointers;
};

template <class Real>
void point_at(const Batch<Real>& batch, cudaStream_t stream) {
  for_each_index(stream, batch.count,
                 [=] __device__(std::size_t i) { batch.pointers[i] = batch.first + i * batch.stride; });
}

enum class Solve {
  forward,    // X <- L^-1 X
  backward,   // X <- L^-T X
  from_right  // X <- X L^-1
};

class Libraries {
 public:
  explicit Libraries(cudaStream_t stream);

  /// Leaves the upper triangles as scratch, and an entry of `info` per matrix, which the caller must check.
  template <class Real>
  void factor(const Batch<Real>& matrices, int rank, int* info) const;
  template <class Real>
  void solve(Solve kind, const Batch<Real>& factors, const Batch<Real>& x, int rows, int columns) const;
  /// Adds X X' to a lower triangle, for X of `rows` x `columns`. Neither has gaps.
  void add_scatter(const double* x, int rows, int columns, double* sum) const;
  /// C <- A B' + keep * C for each of `count` triples that lie one after another, with `depth` columns in A and B.
  template <class Real>
  void products(const Real* a, int a_rows, const Real* b, int b_rows, int depth, int count, Real keep, Real* c) const;
  /// C <- A'A + keep * C for square matrices, of which C has no gaps.
  void add_squares(const Batch<double>& a, int rank, double keep, double* c) const;

 private:
  std::unique_ptr<cublasContext, cublasStatus_t (*)(cublasHandle_t)> blas_{nullptr, cublasDestroy};
  std::unique_ptr<cusolverDnContext, cusolverStatus_t (*)(cusolverDnHandle_t)> solver_{nullptr, cusolverDnDestroy};
};

}  // namespace bfda::cuda
