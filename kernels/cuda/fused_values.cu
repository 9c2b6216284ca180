// The likelihood at small K in single precision. A block holds 32 curves in shared memory, and its warps go through
// the populations. With no back-substitution, a finished row of the factor is dead, so the rest fits in registers.
#include "cuda/passes.cuh"
#include "cuda/thread_math.cuh"

namespace bfda::cuda {
namespace {

constexpr int kWarps = kThreads / kWarp;

/// This thread's log|Q| and b' Q^-1 b.
template <int Rank>
BFDA_LANE void curve_terms(const Conditional<float, volatile float>& source, float& determinant, float& solved) {
  FactorStore<float, packed_size(Rank), 1> factor;
  factor_and_solve<2, float>(source, factor, Rank);
  float product = 1;
  // The weak directions come last. Adding them first loses less to rounding.
  BFDA_UNROLL
  for (int k = Rank - 1; k >= 0; --k) {
    solved += factor.get(packed_index(Rank, k)) * factor.get(packed_index(Rank, k));
    product *= factor.get(packed_index(k, k));
    if (k % kLogSpan<float> != 0) continue;
    determinant -= 2 * logarithm(product);
    product = 1;
  }
}

template <int Rank>
__global__ void __launch_bounds__(kThreads)
    fused_value_kernel(ChunkView<float> chunk, ScaledPopulations populations, Partials partials) {
  constexpr int kEntries = packed_size(Rank);
  const int lane = threadIdx.x % kWarp, warp = threadIdx.x / kWarp;
  auto* tile = reinterpret_cast<float*>(shared_memory());
  float* precision = tile + kEntries * (kWarp + warp);
  auto* sums = reinterpret_cast<double*>(tile + kEntries * (kWarp + kWarps));
  for (int at = threadIdx.x; at < 2 * populations.count; at += kThreads) sums[at] = 0;

  BFDA_NO_UNROLL
  for (int first = blockIdx.x * kWarp; first < chunk.shape.factors; first += gridDim.x * kWarp) {
    __syncthreads();  // the last tile has been read
    for (int e = warp; e < kEntries; e += kWarps) tile[e * kWarp + lane] = chunk.gram(first + lane, e);
    __syncthreads();  // the tile is whole
    const bool live = first + lane < chunk.shape.factors;
    BFDA_NO_UNROLL
    for (int p = warp; p < populations.count; p += kWarps) {
      BFDA_NO_UNROLL
      for (int e = lane; e < kEntries; e += kWarp)
        precision[e] = padded_entry(populations.of<float>(p), populations.rank, Rank, e);
      __syncwarp();
      float determinant = 0, solved = 0;
      curve_terms<Rank>({precision, tile + lane, kWarp, kScaledNoise}, determinant, solved);
      determinant = warp_sum(live ? determinant : 0);
      solved = warp_sum(live ? solved : 0);
      if (lane < 2) sums[2 * p + lane] += lane == 0 ? determinant : solved;
      __syncwarp();
    }
  }
  __syncthreads();
  for (int at = threadIdx.x; at < 2 * populations.count; at += kThreads) partials.of(blockIdx.x, 0)[at] = sums[at];
}

}  // namespace

void add_values_by_threads(const ChunkView<float>& chunk, const ScaledPopulations& populations, Sums sums,
                           const ChunkStore& store) {
  const int blocks = std::min(kMostBlocks, divide_up(chunk.shape.factors, kSlab));
  const Partials partials =
      place_in(store.workspace, [&](Arena& arena) { return Partials(arena, blocks, populations.count, 2); });
  with_padded_rank(populations.rank, [&](auto rank) {
    constexpr int kRank = decltype(rank)::value;
    const std::size_t shared =
        sizeof(float) * packed_size(kRank) * (kWarp + kWarps) + 2 * sizeof(double) * populations.count;
    launch({static_cast<std::size_t>(blocks), kThreads, shared, store.stream}, fused_value_kernel<kRank>, chunk,
           populations, partials);
  });
  partials.add_to(sums, store.stream);
}

}  // namespace bfda::cuda
