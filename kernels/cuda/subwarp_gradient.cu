// The likelihood's gradient for lone curves. A block holds a tile of them, and each of its units takes a population.
#include "cuda/passes.cuh"
#include "cuda/subwarp_inverse.cuh"

namespace bfda::cuda {
namespace {

/// After the tile, each unit has its columns, its sum of M = Sigma - Q^-1, and mu.
template <class Shape>
struct GradientMemory {
  static constexpr int kOfUnit = SubwarpInverse<Shape>::kShared + CurveTile<Shape>::kSize;

  static std::size_t bytes(int units) {
    return sizeof(typename Shape::Real) * (CurveTile<Shape>::kValues + units * kOfUnit);
  }
};

template <class Shape>
__global__ void __launch_bounds__(kThreads)
    subwarp_gradient_kernel(LoneChunk<typename Shape::Real> chunk, TileRuns runs, ScaledPopulations populations,
                            int first_population, ArrangedPrecisions<Shape> precisions,
                            Columns<typename Shape::Real> deviations, Partials partials) {
  using Real = typename Shape::Real;
  const int p = first_population + Shape::unit(), rank = populations.rank, triangle = packed_index(rank, 0);
  const CurveTile<Shape> tile{reinterpret_cast<Real*>(shared_memory())};
  Real* columns = tile.values + tile.kValues + Shape::unit() * GradientMemory<Shape>::kOfUnit;
  Real* shrinkage = columns + SubwarpInverse<Shape>::kShared;
  const Real* covariance = populations.of<Real>(p) + packed_size(rank);
  double determinants = 0, solved = 0;
  Real* mean = shrinkage + tile.kTriangle;
  Shape::each(tile.kSize, [&](int e) { shrinkage[e] = 0; });
  Shape::each(rank, [&](int k) { mean[k] = covariance[triangle + k]; });

  BFDA_NO_UNROLL
  for (int first = runs.first(); first < runs.end(); first += Shape::kInUnit) {
    __syncthreads();  // the last tile has been read
    tile.load(chunk, first);
    const auto count = static_cast<Real>(runs.curves - first < Shape::kInUnit ? runs.curves - first : Shape::kInUnit);
    BFDA_UNROLL_BY(4)
    for (int e = threadIdx.x % Shape::kUnit; e < triangle; e += Shape::kUnit) shrinkage[e] += count * covariance[e];
    __syncthreads();  // the tile is whole
    SubwarpInverse<Shape> inverse;
    inverse.template load<kCentred<Real>>(precisions.of(p), tile.own(), tile.centre(), kScaledNoise);
    inverse.eliminate(columns, [](int, Real, const auto&) {});
    const int curve = first + Shape::subwarp();
    inverse.add_to(shrinkage, curve < runs.curves ? -1 : 0);
    const bool live = curve < runs.curves;
    determinants += live ? inverse.log_determinant() : 0;
    solved += live && Shape::lane() == 0 ? inverse.solved : 0;
    Real* deviation = deviations.of(live ? curve : first, p);
    BFDA_UNROLL
    for (int s = 0; s < Shape::kSlots; ++s) {
      if (const int k = Shape::row(s); live && k < rank) deviation[k] = inverse.mean(s) + (tile.centre(k) - mean[k]);
    }
    if (live && Shape::lane() == 0) deviation[rank] = 1;
  }
  double* own = partials.of(blockIdx.x, p);
  const double scale = populations.of<double>(p)[2 * packed_size(rank)];
  Shape::each(triangle, [&](int e) { own[LikelihoodLayout::kShrinkage + e] = scale * shrinkage[e]; });
  determinants = warp_sum(determinants), solved = warp_sum(solved);
  if (threadIdx.x % Shape::kUnit == 0)
    own[LikelihoodLayout::kDeterminants] = determinants, own[LikelihoodLayout::kExplained] = solved;
  Shape::sync();
  if (threadIdx.x % Shape::kUnit == kWarp) own[LikelihoodLayout::kDeterminants] += determinants;
}

template <class Shape>
void add_chunk_gradient(const ChunkView<typename Shape::Real>& chunk, const ScaledPopulations& populations, Sums sums,
                        const ChunkStore& store) {
  using Real = typename Shape::Real;
  const LikelihoodLayout at{populations.rank, Derivatives::gradient};
  const TileRuns runs = TileRuns::of(chunk.shape.factors, Shape::kInUnit);
  const auto precisions = arrange<Shape>(populations.of<double>(0), populations.stride(), at.rank, populations.count,
                                         store.populations, store.stream);
  const auto results = place_in(store.workspace, [&](Arena& arena) {
    const Columns<Real> columns(arena, at.rank, runs.curves, populations.count);
    return std::pair(columns, Partials(arena, runs.count(), populations.count, static_cast<int>(at.scatter())));
  });
  const Columns<Real>& deviations = results.first;
  const Partials& partials = results.second;
  Shape::for_each_launch(populations.count, GradientMemory<Shape>::bytes, [&](int first, int units) {
    launch(runs.grid(units * Shape::kUnit, GradientMemory<Shape>::bytes(units), store.stream),
           subwarp_gradient_kernel<Shape>, LoneChunk(chunk), runs, populations, first, precisions, deviations,
           partials);
  });
  partials.add_to(sums, store.stream);
  deviations.add_scatter_to(sums.from(at.scatter()), store.stream);
}

}  // namespace

void add_gradient_by_subwarps(const Chunk& chunk, const ScaledPopulations& populations, Sums sums,
                              const ChunkStore& store) {
  chunk.view([&]<class Real>(const ChunkView<Real>& view) {
    with_size_class(populations.rank, [&](auto rank) {
      add_chunk_gradient<SquareSubwarps<Real, decltype(rank)::value>>(view, populations, sums, store);
    });
  });
}

}  // namespace bfda::cuda
