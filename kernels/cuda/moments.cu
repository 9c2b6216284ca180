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

/// Whether a curve's moments from single precision are good to about a thousandth of a standard deviation. For Q's
/// diagonal D, their errors go with tr(D Q^-1), and with its root times the length of D^1/2 Q^-1 b. A whole warp calls
/// it.
__device__ __forceinline__ bool are_accurate(const SummaryPopulations& populations, const SummaryMemory& memory,
                                             std::size_t curve) {
  constexpr float kMostGrowth = 8000;  // of a rounding error of 2^-24
  const int rank = populations.rank;
  float condition = 0, length = 0;
  for (int k = threadIdx.x % kWarp; k < rank; k += kWarp) {
    const int e = packed_index(k, k);
    const double diagonal =
        populations.precisions[e] + populations.noise_precision(0) * memory.statistics[curve * packed_size(rank) + e];
    const double mean = memory.means[curve * populations.count * rank + k];
    condition += static_cast<float>(diagonal * fabs(memory.covariances[curve * packed_index(rank, 0) + e]));
    length += static_cast<float>(diagonal * mean * mean);
  }
  condition = warp_sum(condition), length = warp_sum(length);
  return condition * (condition + length) < kMostGrowth * kMostGrowth;
}

/// In a mixed pass, double precision follows single, and takes only the curves that need it.
template <class Shape>
__global__ void __launch_bounds__(Shape::kUnit)
    moments_kernel(SummaryPopulations populations, ArrangedPrecisions<Shape> precisions, const std::uint32_t* ids,
                   SummaryMemory memory) {
  using Real = typename Shape::Real;
  constexpr int kTriangle = packed_index(Shape::kRank, 0);
  const std::size_t curve = blockIdx.x;
  if (std::is_same_v<Real, double> && memory.inaccurate[curve] < (populations.mixed ? 1 : 0)) return;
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
  if constexpr (std::is_same_v<Real, float>) {
    const bool accurate = are_accurate(populations, memory, curve);
    if (threadIdx.x == 0) memory.inaccurate[curve] = accurate ? 0 : 1;
  }
}

template <class Real>
void queue_in(const SummaryPopulations& populations, const Real* arranged, const PointsView& curves,
              const SummaryMemory& memory, cudaStream_t stream) {
  with_size_class(populations.rank, [&](auto rank) {
    using Shape = SquareSubwarps<Real, decltype(rank)::value>;
    launch({static_cast<std::size_t>(curves.count), Shape::kUnit, sizeof(Real) * MomentMemory<Shape>::kValues, stream},
           moments_kernel<Shape>, populations, ArrangedPrecisions<Shape>{arranged}, curves.ids, memory);
  });
}

}  // namespace

void arrange_for_moments(SummaryPopulations& populations, DeviceBytes& wide, DeviceBytes& narrow, cudaStream_t stream) {
  with_size_class(populations.rank, [&](auto size) {
    constexpr int kRank = decltype(size)::value;
    const auto arranged = [&]<class Shape>(Shape /*shape*/, DeviceBytes& memory) {
      return arrange<Shape>(populations.precisions, packed_size(populations.rank) + 1, populations.rank,
                            populations.count, memory, stream)
          .values;
    };
    populations.wide = arranged(SquareSubwarps<double, kRank>(), wide);
    if (populations.mixed) populations.narrow = arranged(SquareSubwarps<float, kRank>(), narrow);
  });
}

void queue_moments(const SummaryPopulations& populations, const PointsView& curves, const SummaryMemory& memory,
                   const Stream& stream) {
  stream.zero(memory.inaccurate, curves.count);
  if (populations.mixed) queue_in(populations, populations.narrow, curves, memory, stream);
  queue_in(populations, populations.wide, curves, memory, stream);
}

}  // namespace bfda::cuda
