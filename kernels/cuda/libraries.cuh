// cuBLAS and cuSOLVER, with every status checked. All factors are lower-triangular, and all calls are queued. Each
// library is hundreds of megabytes, and is loaded at the first call that needs it.
#pragma once

#include "cuda/runtime.cuh"

struct cublasContext;
struct cusolverDnContext;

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
  explicit Libraries(cudaStream_t stream) : stream_(stream) {}

  /// Leaves the upper triangles as scratch, and an entry of `info` per matrix, which the caller must check.
  template <class Real>
  void factor(const Batch<Real>& matrices, int rank, int* info) const;
  template <class Real>
  void solve(Solve kind, const Batch<Real>& factors, const Batch<Real>& x, int rows, int columns) const;
  /// C <- A B' for each of `count` triples that lie one after another, with `depth` columns in A and B.
  template <class Real>
  void products(const Real* a, int a_rows, const Real* b, int b_rows, int depth, int count, Real* c) const;
  /// C <- A'A + keep * C for square matrices, of which C has no gaps.
  void add_squares(const Batch<double>& a, int rank, double keep, double* c) const;

 private:
  [[nodiscard]] cublasContext* blas() const;
  [[nodiscard]] cusolverDnContext* solver() const;

  cudaStream_t stream_;
  mutable std::shared_ptr<cublasContext> blas_;
  mutable std::shared_ptr<cusolverDnContext> solver_;
};

}  // namespace bfda::cuda
