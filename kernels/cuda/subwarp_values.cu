// The likelihood of lone curves. A block holds a tile of them, and its warps go through the populations.
#include "cuda/passes.cuh"
#include "cuda/subwarp_factor.cuh"

namespace bfda::cuda {
namespace {

template <class Shape>
struct ValueMemory {
  static constexpr int kColumns = kThreads / Shape::kLanes * Shape::kColumn;  // steps use two such sets in turn
  static constexpr int kValues = CurveTile<Shape>::kValues + 2 * kColumns;
};

template <class Shape>
__global__ void __launch_bounds__(kThreads)
    subwarp_value_kernel(LoneChunk<typename Shape::Real> chunk, TileRuns runs, ArrangedPrecisions<Shape> precisions,
                         Partials partials) {
  using Real = typename Shape::Real;
  const CurveTile<Shape> tile{reinterpret_cast<Real*>(shared_memory())};
  Real* columns = tile.values + tile.kValues + threadIdx.x / Shape::kLanes * Shape::kColumn;
  auto* sums = reinterpret_cast<double*>(tile.values + ValueMemory<Shape>::kValues);
  BFDA_NO_UNROLL
  for (int at = threadIdx.x; at < 2 * partials.populations; at += kThreads) sums[at] = 0;

  BFDA_NO_UNROLL
  for (int first = runs.first(); first < runs.end(); first += Shape::kInUnit) {
    __syncthreads();  // the last tile has been read
    tile.load(chunk, first);
    __syncthreads();  // the tile is whole
    // All warps take the same path, which spares each of their barriers a test for divergence.
    BFDA_NO_UNROLL
    for (int round = 0; round < partials.populations; round += kThreads / kWarp) {
      const auto own = [&] { return round + static_cast<int>(fresh_thread_index() / kWarp); };
      SubwarpFactor<Shape> factor(precisions.of(own() < partials.populations ? own() : 0), tile, kScaledNoise);
      BFDA_UNROLL
      for (int block = 0; block < Shape::kSlots; ++block) {
        BFDA_NO_UNROLL
        for (int step = 0; step < Shape::kLanes; ++step)
          factor.eliminate(block, step, columns + step % 2 * ValueMemory<Shape>::kColumns, [](Real) {});
      }
      Real determinant = 0, solved = 0;
      factor.add_terms(determinant, solved);
      const int lane = fresh_thread_index() % kWarp, p = own();
      const bool live = first + lane / Shape::kLanes < runs.curves;
      determinant = warp_sum(live ? determinant : 0);
      solved = warp_sum(live ? solved : 0);
      if (lane < 2 && p < partials.populations) sums[2 * p + lane] += lane == 0 ? determinant : solved;
    }
  }
  __syncthreads();
  BFDA_NO_UNROLL
  for (int at = threadIdx.x; at < 2 * partials.populations; at += kThreads) partials.of(blockIdx.x, 0)[at] = sums[at];
}

template <class Shape>
void add_chunk_values(const ChunkView<typename Shape::Real>& chunk, const ScaledPopulations& populations, Sums sums,
                      const ChunkStore& store) {
  using Real = typename Shape::Real;
  const TileRuns runs = TileRuns::of(chunk.shape.factors, Shape::kInUnit);
  const auto precisions = arrange<Shape>(populations.of<double>(0), populations.stride(), populations.rank,
                                         populations.count, store.populations, store.stream);
  const Partials partials =
      place_in(store.workspace, [&](Arena& arena) { return Partials(arena, runs.count(), populations.count, 2); });
  const std::size_t shared = sizeof(Real) * ValueMemory<Shape>::kValues + 2 * sizeof(double) * populations.count;
  launch(runs.grid(kThreads, shared, store.stream), subwarp_value_kernel<Shape>, LoneChunk(chunk), runs, precisions,
         partials);
  partials.add_to(sums, store.stream);
}

}  // namespace

void add_values_by_subwarps(const Chunk& chunk, const ScaledPopulations& populations, Sums sums,
                            const ChunkStore& store) {
  chunk.view([&]<class Real>(const ChunkView<Real>& view) {
    with_size_class<std::is_same_v<Real, float> ? kLargestThreadRank : 0>(populations.rank, [&](auto rank) {
      add_chunk_values<TriangleSubwarps<Real, decltype(rank)::value>>(view, populations, sums, store);
    });
  });
}

}  // namespace bfda::cuda
