// Sums over the curves, in an order that depends on nothing but their number.
#pragma once

#include "cuda/memory.cuh"

namespace bfda::cuda {

/// A run of sums for each of some populations.
struct Sums {
  double* first;
  std::size_t stride;

  [[nodiscard]] Sums from(std::size_t entry, std::size_t population = 0) const {
    return {first + population * stride + entry, stride};
  }
};

/// Each block's share of such sums. A kernel must write all of its own.
struct Partials {
  double* values;
  int blocks, populations, size;

  Partials(Arena& arena, int block_count, int population_count, int entries)
      : values(arena.take<double>(static_cast<std::size_t>(block_count) * population_count * entries)),
        blocks(block_count),
        populations(population_count),
        size(entries) {}

  [[nodiscard]] BFDA_PORTABLE double* of(std::size_t block, int population) const {
    return values + (block * populations + population) * size;
  }
  void add_to(Sums sums, cudaStream_t stream) const;
};

/// A vector and then its weight, for each member under each population.
template <class Real>
struct Columns {
  Real* values;
  int height, members;
  Partials partials;

  Columns(Arena& arena, int size, int count, int populations)
      : values(arena.take<Real>(static_cast<std::size_t>(count) * populations * (size + 1))),
        height(size + 1),
        members(count),
        partials(arena, std::min(kSlab, divide_up(count, kSlab)), populations, packed_size(size)) {}

  [[nodiscard]] BFDA_PORTABLE Real* of(std::size_t member, std::size_t population) const {
    return values + (population * members + member) * height;
  }
  /// Adds the packed [sum of x x'; sum of weight x'].
  void add_scatter_to(Sums sums, cudaStream_t stream) const;
};

}  // namespace bfda::cuda
