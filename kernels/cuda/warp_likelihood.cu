// The likelihood and its gradient for groups, and every information: a warp to a factor under a population.
#include <optional>

#include "cuda/slabs.cuh"
#include "cuda/warp_system.cuh"

namespace bfda::cuda {
namespace {

template <class Real>
__global__ void __launch_bounds__(kThreads, kLeastBlocks)
    warp_value_kernel(ChunkView<Real> chunk, WarpPlan plan, ScaledPopulations populations, Partials partials) {
  auto* sums = reinterpret_cast<double*>(shared_memory());
  const int count = 2 * populations.count;
  const WarpSystem<Real> system(chunk, plan, reinterpret_cast<unsigned char*>(sums + count));
  for (int at = threadIdx.x; at < count; at += blockDim.x) sums[at] = 0;
  system.each_factor([&](int /*factor*/, const FactorInfo& info) {
    for (int p = threadIdx.x / kWarp; p < populations.count; p += plan.warps) {
      double solved = 0;
      double determinant = system.each_member(info, populations.of<Real>(p), kScaledNoise,
                                              [&](int /*member*/) { solved += system.squares(); });
      determinant = warp_sum(determinant), solved = warp_sum(solved);
      if (system.team.lane == 0) sums[2 * p] += determinant, sums[2 * p + 1] += solved;
    }
  });
  __syncthreads();
  for (int at = threadIdx.x; at < count; at += blockDim.x) partials.of(system.run, 0)[at] = sums[at];
}

/// Where the gradient's kernel writes. Members and factors count from the plan's first.
template <class Real>
struct GradientMemory {
  Columns<Real> deviations;
  Partials partials;   // the layout's sums before the scatter
  double* shrinkages;  // for an information
};

/// An information's columns: each factor's M, times the root of its curves, and its [d d'; d'], over that root.
struct InformationColumns {
  Slabs<double> shrinkages, scatters;

  InformationColumns(Arena& arena, int rank, int factors)
      : shrinkages(arena, packed_index(rank, 0), factors, 1),
        scatters(arena, packed_size(rank), factors, 1, packed_index(rank, 0)) {}
};

template <class Real>
__global__ void __launch_bounds__(kThreads, kLeastBlocks)
    warp_gradient_kernel(ChunkView<Real> chunk, WarpPlan plan, ScaledPopulations populations,
                         GradientMemory<Real> memory) {
  const WarpSystem<Real> system(chunk, plan, shared_memory());
  const Team& team = system.team;
  const int rank = system.rank, triangle = packed_index(rank, 0), p = system.population();
  const bool idle = p >= populations.count;
  const Real* precision = populations.of<Real>(idle ? 0 : p);
  const Real* covariance = precision + packed_size(rank);
  const double scale = populations.of<double>(idle ? 0 : p)[2 * packed_size(rank)];
  const int first_member = chunk.info(plan.first).first;
  double determinants = 0, solved = 0;
  team.each(triangle, [&](int e) { system.extra[e] = 0; });
  system.each_factor([&](int f, const FactorInfo& info) {
    if (idle) return;
    determinants += system.each_member(info, precision, kScaledNoise, [&](int member) {
      solved += system.squares();
      solve_backward(team, system.lower, system.solved, rank);
      const Real weight = chunk.weight(member);
      Real* deviation = memory.deviations.of(member - first_member, p);
      team.each(rank + 1, [&](int k) {
        deviation[k] = k < rank ? system.solved[k] - weight * covariance[triangle + k] : weight;
      });
    });
    invert(team, system.lower, rank);
    const auto curves = static_cast<Real>(info.curves);
    team.each(triangle, [&](int e) {
      const Real shrinkage = covariance[e] - system.lower.values[e];
      system.extra[e] += curves * shrinkage;
      if constexpr (std::is_same_v<Real, double>) {
        if (memory.shrinkages != nullptr)
          memory.shrinkages[static_cast<std::size_t>(f - plan.first) * triangle + e] = sqrt(curves) * shrinkage * scale;
      }
    });
  });
  if (idle) return;
  double* own = memory.partials.of(system.run, p);
  determinants = warp_sum(determinants), solved = warp_sum(solved);
  if (team.lane == 0) own[LikelihoodLayout::kDeterminants] = determinants, own[LikelihoodLayout::kExplained] = solved;
  team.each(triangle, [&](int e) { own[LikelihoodLayout::kShrinkage + e] = system.extra[e] * scale; });
}

void add_information(const ChunkView<double>& chunk, const WarpPlan& plan, const GradientMemory<double>& memory,
                     const InformationColumns& columns, const LikelihoodLayout& at, double* sums,
                     const Libraries& libraries, const Stream& stream) {
  const int count = plan.end - plan.first, size = packed_size(at.rank);
  columns.shrinkages.clear_padding(stream);
  columns.shrinkages.add_product_to(sums + at.expected(), columns.shrinkages, true, libraries, stream);
  if (at.derivatives != Derivatives::observed_information) return;
  columns.scatters.clear_padding(stream);
  double* scatters = columns.scatters.values;
  for_each_index(stream, static_cast<std::size_t>(count) * size, [=] __device__(std::size_t index) {
    const FactorInfo info = chunk.info(plan.first + static_cast<int>(index / size));
    const Place place = unpack_index(static_cast<int>(index % size));
    double sum = 0;
    for (int member = 0; member < info.members; ++member) {
      const double* deviation = memory.deviations.of(info.first + member - chunk.info(plan.first).first, 0);
      sum += deviation[place.row] * deviation[place.column];
    }
    scatters[index] = sum * rsqrt(info.curves);
  });
  columns.scatters.add_product_to(sums + at.observed(), columns.shrinkages, false, libraries, stream);
}

/// Of the factors from `first` to `end`.
template <class Real>
void add_some_derivatives(const ChunkView<Real>& chunk, int first, int end, const ScaledPopulations& populations,
                          const LikelihoodLayout& at, Sums sums, const ChunkStore& store, const Libraries& libraries) {
  const int rank = at.rank, triangle = packed_index(rank, 0);
  const WarpPlan plan = WarpPlan::make<Real>(first, end, rank, populations.count, triangle);
  const bool informs = at.derivatives >= Derivatives::expected_information;
  // The host does not know where a part's members lie, so for groups there is room for all, and the rest is zero.
  const bool lone = chunk.is_lone();
  const int members = lone ? end - first : chunk.shape.members;
  std::optional<InformationColumns> columns;
  const GradientMemory<Real> memory = place_in(store.workspace, [&](Arena& arena) {
    return GradientMemory<Real>{{arena, rank, members, populations.count},
                                {arena, plan.runs(), populations.count, static_cast<int>(at.scatter())},
                                informs ? columns.emplace(arena, rank, end - first).shrinkages.values : nullptr};
  });
  if (!lone && informs) store.stream.zero(memory.deviations.values, static_cast<std::size_t>(members) * (rank + 1));
  launch(plan.grid(divide_up(populations.count, plan.warps), store.stream), warp_gradient_kernel<Real>, chunk, plan,
         populations, memory);
  memory.partials.add_to(sums, store.stream);
  memory.deviations.add_scatter_to(sums.from(at.scatter()), store.stream);
  if constexpr (std::is_same_v<Real, double>) {
    if (columns) add_information(chunk, plan, memory, *columns, at, sums.first, libraries, store.stream);
  }
}

template <class Real>
void add_chunk_values(const ChunkView<Real>& chunk, const ScaledPopulations& populations, Sums sums,
                      const ChunkStore& store) {
  const WarpPlan plan = WarpPlan::make<Real>(0, chunk.shape.factors, populations.rank, populations.count, 0,
                                             2 * sizeof(double) * populations.count);
  const Partials partials =
      place_in(store.workspace, [&](Arena& arena) { return Partials(arena, plan.runs(), populations.count, 2); });
  launch(plan.grid(1, store.stream), warp_value_kernel<Real>, chunk, plan, populations, partials);
  partials.add_to(sums, store.stream);
}

}  // namespace

void add_values_by_warps(const Chunk& chunk, const ScaledPopulations& populations, Sums sums, const ChunkStore& store) {
  chunk.view([&](const auto& view) { add_chunk_values(view, populations, sums, store); });
}

void add_derivatives(const Chunk& chunk, const ScaledPopulations& populations, const LikelihoodLayout& at, Sums sums,
                     const ChunkStore& store, const Libraries& libraries) {
  // An information's columns are twice as large as the statistics, so they are made in a few parts.
  constexpr int kParts = 4;
  const int factors = chunk.wide.shape.factors;
  const int step = at.derivatives == Derivatives::gradient ? factors : divide_up(factors, kParts);
  for (int first = 0; first < factors; first += step) {
    chunk.view([&](const auto& view) {
      add_some_derivatives(view, first, std::min(factors, first + step), populations, at, sums, store, libraries);
    });
  }
}

}  // namespace bfda::cuda
