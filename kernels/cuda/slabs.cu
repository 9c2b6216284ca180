#include "cuda/slabs.cuh"

namespace bfda::cuda {

template <class Real>
void Slabs<Real>::clear_padding(const Stream& stream) const {
  for (std::size_t p = 0; p < static_cast<std::size_t>(populations); ++p)
    stream.zero(values + (p * padded() + columns) * height, static_cast<std::size_t>(padded() - columns) * height);
}

template <class Real>
void Slabs<Real>::add_scatter_to(Sums sums, const Libraries& libraries, cudaStream_t stream) const {
  const std::size_t square = static_cast<std::size_t>(height) * height, size = packed_size(height - 1);
  for (int first = 0; first < populations * count; first += kMaxBatch) {
    const Real* some = values + static_cast<std::size_t>(first) * depth * height;
    libraries.products(some, height, some, height, depth, std::min(kMaxBatch, populations * count - first),
                       products + first * square);
  }
  for_each_index(stream, populations * size, [=, own = *this] __device__(std::size_t index) {
    const Place at = unpack_index(static_cast<int>(index % size));
    const Real* entry = own.products + index / size * own.count * square + at.row + at.column * own.height;
    double sum = 0;
    for (int slab = 0; slab < own.count; ++slab) sum += entry[slab * square];
    sums.first[index / size * sums.stride + index % size] += sum;
  });
}

template <class Real>
void Slabs<Real>::add_product_to(double* sums, const Slabs& other, bool lower, const Libraries& libraries,
                                 cudaStream_t stream) const {
  const std::size_t size = static_cast<std::size_t>(height) * other.height;
  libraries.products(values, height, other.values, other.height, depth, count, products);
  for_each_index(stream, size, [=, own = *this] __device__(std::size_t index) {
    if (lower && static_cast<int>(index) % own.height < static_cast<int>(index) / own.height) return;
    double sum = 0;
    for (int slab = 0; slab < own.count; ++slab) sum += own.products[index + slab * size];
    sums[index] += sum;
  });
}

template void Slabs<float>::clear_padding(const Stream&) const;
template void Slabs<float>::add_scatter_to(Sums, const Libraries&, cudaStream_t) const;
template struct Slabs<double>;

}  // namespace bfda::cuda
