// Products of many columns by cuBLAS. Their results are small and their depth is vast, so that a single product would
// keep few of a GPU's multiprocessors busy. The columns are cut into slabs, which make a batch.
#pragma once

#include "cuda/libraries.cuh"
#include "cuda/sums.cuh"

namespace bfda::cuda {

/// Columns for each of some populations, padded with zeros to whole slabs, and room for the slabs' products.
template <class Real>
struct Slabs {
  int height, columns, populations;
  int depth, count;  // of a population's slabs
  Real *values, *products;

  /// `other_height` is that of the other factor of their products, if it is not their own.
  Slabs(Arena& arena, int rows, int column_count, int population_count, int other_height = 0)
      : height(rows),
        columns(column_count),
        populations(population_count),
        depth(depth_for(other_height > 0 ? other_height : rows, column_count)),
        count(divide_up(columns, depth)),
        values(arena.take<Real>(static_cast<std::size_t>(populations) * padded() * height)),
        products(arena.take<Real>(static_cast<std::size_t>(populations) * count * height *
                                  (other_height > 0 ? other_height : height))) {}

  [[nodiscard]] BFDA_PORTABLE int padded() const { return count * depth; }
  void clear_padding(const Stream& stream) const;
  /// Adds the packed lower triangle of each population's products with themselves, but for its last entry.
  void add_scatter_to(Sums sums, const Libraries& libraries, cudaStream_t stream) const;
  /// Adds the product with the transpose of `other` to a column-major matrix, or only to its lower triangle. For one
  /// population.
  void add_product_to(double* sums, const Slabs& other, bool lower, const Libraries& libraries,
                      cudaStream_t stream) const;

 private:
  /// In double precision, enough slabs that their tiles of about 64 x 64 fill a GPU.
  static int depth_for(int rows, int columns) {
    constexpr int kTile = 64, kTiles = 1024;
    const int slabs = divide_up(kTiles, divide_up(rows, kTile) * divide_up(rows, kTile));
    return std::min(columns, std::is_same_v<Real, float> ? kSlab : std::max(kSlab, divide_up(columns, slabs)));
  }
};

}  // namespace bfda::cuda
