// The conditional moments of the curves of a tile. A block takes a curve, and its subwarps go through the populations.
#include "cuda/subwarp_inverse.cuh"
#include "cuda/summaries.cuh"

namespace bfda::cuda {
namespace {

template <class Shape>
struct MomentMemory {
  static constexpr int kStatistics = SubwarpInverse<Shape>::kShared;
  static constexpr int kCovariance = kStatistics + packed_size(Shape::kRank);
  static constexpr int kNormals = kCovariance + packed_index(Shape::kRank, 0);
  static constexpr int kValues = kNormals + Shape::kInUnit * Shape::kColumn;
};

template <class Shape>
__global__ void __launch_bounds__(Shape::kUnit)
    moments_kernel(SummaryPopulations populations, ArrangedPrecisions<Shape> precisions, const std::uint32_t* ids,
                   SummaryMemory memory) {
  using Real = typename Shape::Real;
  constexpr int kTriangle = packed_index(Shape::kRank, 0);
  const std::size_t curve = blockIdx.x;
  const int rank = populations.rank, triangle = packed_index(rank, 0);
  auto* shared = reinterpret_cast<Real*>(shared_memory());
  Real *statistics = shared + MomentMemory<Shape>::kStatistics, *covariance = shared + MomentMemory<Shape>::kCovariance;
  Real* normals = shared + MomentMemory<Shape>::kNormals + Shape::subwarp() * Shape::kColumn;
  const double* given = memory.statistics + curve * packed_size(rank);
  Shape::each(packed_size(Shape::kRank) + kTriangle, [&](int e) { statistics[e] = 0; });
  Shape::each(packed_size(rank),
              [&](int e) { statistics[e < triangle ? e : e - triangle + kTriangle] = static_cast<Real>(given[e]); });

  BFDA_NO_UNROLL
  for (int first = 0; first < populations.count; first += Shape::kInUnit) {
    const bool live = first + Shape::subwarp() < populations.count;
    const int p = live ? first + Shape::subwarp() : first;
    store_normals<Shape>(DeviceRandom(residual_address(populations.seed, p), ids[curve]), rank, normals);
    SubwarpInverse<Shape> inverse;
    inverse.template load<false>(precisions.of(p), statistics, nullptr,
                                 static_cast<Real>(populations.noise_precision(p)));
    // A row takes in L^-T z as it does Q^-1 b, from its own turn on.
    Real deviations[Shape::kSlots] = {};
    inverse.eliminate(shared, [&](int k, Real root, const Real(&multipliers)[Shape::kSlots]) {
      const Real known = root * normals[k];
      BFDA_UNROLL
      for (int s = 0; s < Shape::kSlots; ++s)
        deviations[s] = Shape::row(s) == k ? known : deviations[s] + multipliers[s] * known;
    });
    inverse.add_to(covariance, live ? 1 : 0);
    const std::size_t own = (curve * populations.count + p) * rank;
    BFDA_UNROLL
    for (int s = 0; s < Shape::kSlots; ++s) {
      if (!live || Shape::row(s) >= rank) continue;
      memory.means[own + Shape::row(s)] = inverse.mean(s);
      memory.draws[own + Shape::row(s)] = inverse.mean(s) - inverse.scales[s] * deviations[s];
    }
  }
  const double share = reciprocal<double>(populations.count);
  Shape::each(triangle, [&](int e) { memory.covariances[curve * triangle + e] = share * covariance[e]; });
}

/// Calls `use` with the Subwarps of the populations' size and precision.
template <class Use>
void with_shape(const SummaryPopulations& populations, const Use& use) {
  with_size_class(populations.rank, [&](auto rank) {
    constexpr int kRank = decltype(rank)::value;
    populations.mixed ? use(SquareSubwarps<float, kRank>()) : use(SquareSubwarps<double, kRank>());
  });
}

}  // namespace

const void* arrange_for_moments(const SummaryPopulations& populations, DeviceBytes& memory, cudaStream_t stream) {
  const void* arranged = nullptr;
  with_shape(populations, [&]<class Shape>(Shape /*shape*/) {
    arranged = arrange<Shape>(populations.precisions, packed_size(populations.rank) + 1, populations.rank,
                              populations.count, memory, stream)
                   .values;
  });
  return arranged;
}

void queue_moments(const SummaryPopulations& populations, const PointsView& curves, const SummaryMemory& memory,
                   cudaStream_t stream) {
  with_shape(populations, [&]<class Shape>(Shape /*shape*/) {
    using Real = typename Shape::Real;
    launch({static_cast<std::size_t>(curves.count), Shape::kUnit, sizeof(Real) * MomentMemory<Shape>::kValues, stream},
           moments_kernel<Shape>, populations,
           ArrangedPrecisions<Shape>{static_cast<const Real*>(populations.arranged)}, curves.ids, memory);
  });
}

}  // namespace bfda::cuda
