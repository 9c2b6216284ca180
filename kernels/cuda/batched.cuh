#pragma once

#include "cuda/chunks.cuh"
#include "cuda/libraries.cuh"

namespace bfda::cuda {

/// Forms and factors each Q of a chunk under one chain, and flags the chain if any is not definite.
template <class Real>
void factor_chunk(const ChunkView<Real>& chunk, const Pass& pass, int chain, const Batch<Real>& factors, int* info,
                  const Libraries& libraries, cudaStream_t stream) {
  const int rank = pass.rank;
  const std::size_t square = static_cast<std::size_t>(rank) * rank;
  for_each_index(stream, chunk.shape.factors * square, [=] __device__(std::size_t index) {
    const int row = static_cast<int>(index % rank);
    const int column = static_cast<int>(index % square / rank);
    if (column > row) return;
    const int e = packed_index(row, column);
    factors.first[index] = static_cast<Real>(pass.precision(chain)[e]) +
                           static_cast<Real>(pass.noise_precision(chain)) * chunk.gram(index / square, e);
  });
  libraries.factor(factors, rank, info);
  for_each_index(stream, chunk.shape.factors, [=] __device__(std::size_t f) {
    if (info[f] != 0) atomicOr(pass.failures + chain, 1);
  });
}

/// Entry k of a member's b = r h + weight * P mu.
template <class Real>
__device__ __forceinline__ Real right_side(const ChunkView<Real>& chunk, const Pass& pass, int chain,
                                           std::size_t member, int k) {
  const Real* projection = &chunk.projection(member, 0);
  return static_cast<Real>(pass.noise_precision(chain)) * projection[k] +
         projection[pass.rank] * static_cast<Real>(pass.precision(chain)[packed_index(pass.rank, k)]);
}

}  // namespace bfda::cuda
