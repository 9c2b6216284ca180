// The libraries' routines for a few small matrices, such as the chains' populations, so that those need not be loaded.
#pragma once

#include "cuda/libraries.cuh"

namespace bfda::cuda {

constexpr bool are_small_systems(int rank, int count) {
  return rank <= 64 && count <= 64;
}

/// As in Libraries.
void factor_small(const Batch<double>& matrices, int rank, int* info, cudaStream_t stream);
void solve_small(Solve kind, const Batch<double>& factors, const Batch<double>& x, int rows, int columns,
                 cudaStream_t stream);
void add_small_squares(const Batch<double>& a, int rank, double keep, double* c, cudaStream_t stream);

}  // namespace bfda::cuda
