#include "cuda/sums.cuh"

namespace bfda::cuda {
namespace {

/// A warp to an entry.
__global__ void add_partials_kernel(Partials partials, Sums sums) {
  const int entry = static_cast<int>((blockIdx.x * blockDim.x + threadIdx.x) / kWarp);
  if (entry >= partials.populations * partials.size) return;
  double sum = 0;
  for (int block = threadIdx.x % kWarp; block < partials.blocks; block += kWarp) sum += partials.of(block, 0)[entry];
  sum = warp_sum(sum);
  if (threadIdx.x % kWarp == 0) sums.first[entry / partials.size * sums.stride + entry % partials.size] += sum;
}

/// A thread keeps the same entries throughout, so only the tile needs barriers.
template <class Real>
__global__ void scatter_kernel(Columns<Real> columns) {
  const Partials& partials = columns.partials;
  const int population = blockIdx.x / partials.blocks, block = blockIdx.x % partials.blocks;
  const int height = columns.height;
  auto* sums = reinterpret_cast<double*>(shared_memory());
  auto* tile = reinterpret_cast<Real*>(sums + partials.size);
  for (int e = threadIdx.x; e < partials.size; e += kThreads) sums[e] = 0;
  for (int first = block * kWarp; first < columns.members; first += partials.blocks * kWarp) {
    const int count = columns.members - first < kWarp ? columns.members - first : kWarp;
    __syncthreads();  // the last tile has been read
    for (int at = threadIdx.x; at < count * height; at += kThreads) tile[at] = columns.of(first, population)[at];
    __syncthreads();  // the tile is whole
    for (int e = threadIdx.x; e < partials.size; e += kThreads) {
      const Place at = unpack_index(e);
      Real sum = 0;
      for (int i = 0; i < count; ++i) sum += tile[i * height + at.row] * tile[i * height + at.column];
      sums[e] += sum;
    }
  }
  for (int e = threadIdx.x; e < partials.size; e += kThreads) partials.of(block, population)[e] = sums[e];
}

}  // namespace

void Partials::add_to(Sums sums, cudaStream_t stream) const {
  const std::size_t warps = static_cast<std::size_t>(populations) * size;
  launch({divide_up<std::size_t>(warps, kThreads / kWarp), kThreads, 0, stream}, add_partials_kernel, *this, sums);
}

template <class Real>
void Columns<Real>::add_scatter_to(Sums sums, cudaStream_t stream) const {
  const std::size_t shared = sizeof(double) * partials.size + sizeof(Real) * kWarp * height;
  launch({static_cast<std::size_t>(partials.blocks) * partials.populations, kThreads, shared, stream},
         scatter_kernel<Real>, *this);
  partials.add_to(sums, stream);
}

template struct Columns<float>;
template struct Columns<double>;

}  // namespace bfda::cuda
