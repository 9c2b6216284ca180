#include "cpu/likelihood_lanes.hpp"

#include <algorithm>
#include <array>
#include <numeric>
#include <utility>

#include "cpu/system_tile.hpp"

// clang-format off
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cpu/likelihood_lanes.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>
#include <hwy/contrib/math/math-inl.h>
// clang-format on

HWY_BEFORE_NAMESPACE();
namespace bfda::cpu::HWY_NAMESPACE {
namespace {

// clang-format off
#include "cpu/lane_math.inl"
#include "cpu/likelihood_math.inl"
// clang-format on

/// Copies a vector of curves in the lanes' precision. Lanes past the last tile get a curve without points.
template <class Real>
void load_curves(const LoneCurves<double>& curves, std::size_t first, LaneArray<Real> statistics) {
  constexpr std::size_t kTile = LoneCurves<double>::kTile, kRun = std::min<std::size_t>(kTile, kLanes<Real>);
  constexpr std::array<double, kRun> kNone{};
  for (std::size_t lane = 0; lane < kLanes<Real>; lane += kRun) {
    const bool present = first + lane < curves.ids.size();
    const double* from = present ? &curves.values[curves.offset(first + lane)] : kNone.data();
    for (int e = 0; e < curves.entries; ++e, from += present ? kTile : 0) {
      std::array<Real, kRun> run;
      for (std::size_t k = 0; k < kRun; ++k) run[k] = static_cast<Real>(from[k] * (1.0 / kDither<Real>));
      std::ranges::copy(run, statistics.from(e).values + lane);
    }
  }
}

/// One population's terms, summed lane by lane in double precision.
template <class Real>
struct ValueSums {
  std::array<double, kLanes<Real>> logarithms{}, squares{};

  HWY_INLINE void add(LaneArray<Real> factor, int rank) {
    alignas(kLineBytes) std::array<Real, 2 * kLanes<Real>> terms;
    value_terms(factor, rank, LaneArray<Real>{terms.data()});
    for (std::size_t lane = 0; lane < kLanes<Real>; ++lane) {
      logarithms[lane] += terms[lane];
      squares[lane] += terms[kLanes<Real> + lane];
    }
  }

  /// A lane without a curve has Q = P, and so adds nothing.
  void finish(const ScaledPopulation<Real>& population, std::size_t count, double* sums) const {
    const auto lanes = static_cast<double>(round_up<std::size_t>(count, kLanes<Real>));
    sums[LikelihoodLayout::kDeterminants] -=
        2 * std::accumulate(logarithms.begin(), logarithms.end(), 0.0) + lanes * population.log_determinant;
    sums[LikelihoodLayout::kExplained] +=
        population.noise_precision *
        (std::accumulate(squares.begin(), squares.end(), 0.0) - lanes * population.mean_form);
  }
};

template <class Real>
void add_values(const LoneCurves<double>& curves, std::size_t first, std::size_t count,
                std::span<const ScaledPopulation<Real>> populations, double* sums) {
  AlignedVector<Real> memory(2 * curves.entries * kLanes<Real>);
  const LaneArray<Real> statistics{memory.data()}, factor = statistics.from(curves.entries);
  std::vector<ValueSums<Real>> values(populations.size());
  for (std::size_t curve = first; curve < first + count; curve += kLanes<Real>) {
    load_curves(curves, curve, statistics);
    for (std::size_t p = 0; p < populations.size(); ++p) {
      factor_scaled(populations[p].precision.data(), statistics, curves.rank, factor);
      values[p].add(factor, curves.rank);
    }
  }
  for (std::size_t p = 0; p < populations.size(); ++p)
    values[p].finish(populations[p], count, sums + p * LikelihoodLayout::kShrinkage);
}

template <class Real>
void store_columns(LaneArray<Real> shrinkage, LaneArray<Real> deviation, int rank, double r, std::size_t first,
                   CurveColumns& columns) {
  for (std::ptrdiff_t lane = 0; lane < kLanes<Real>; ++lane) {
    const auto column = static_cast<Eigen::Index>(first) + lane;
    double* own = &columns.shrinkage(0, column);
    const double inverse = 1 / r;
    for (int e = 0; e < packed_index(rank, 0); ++e) own[e] = inverse * shrinkage.from(e).values[lane];
    if (columns.scatter.rows() == 0) continue;
    double* d = &columns.scatter(packed_index(rank, 0), column);
    for (int i = 0; i < rank; ++i) {
      d[i] = deviation.from(i).values[lane];
      for (int j = 0; j <= i; ++j) columns.scatter(packed_index(i, j), column) = d[i] * d[j];
    }
  }
}

template <class Real>
void add_gradients(const LoneCurves<double>& curves, std::size_t first, std::size_t count,
                   std::span<const ScaledPopulation<Real>> populations, double* sums, std::size_t stride,
                   CurveColumns* columns) {
  const int rank = curves.rank, entries = curves.entries, triangle = packed_index(rank, 0);
  const int width = round_up(rank + 1, kBlock);
  const int vectors = static_cast<int>(divide_up<std::size_t>(count, kLanes<Real>));
  const LaneArray<Real> statistics{thread_scratch<Real>((vectors + 2) * entries + (vectors + rank) * width)};
  const LaneArray<Real> factor = statistics.from(vectors * entries), shrinkage = factor.from(entries);
  const LaneArray<Real> inverse = shrinkage.from(entries), deviations = inverse.from(rank * width);
  std::vector<Real> unit(2 * width);
  unit[width] = 1;
  for (int v = 0; v < vectors; ++v) load_curves(curves, first + v * kLanes<Real>, statistics.from(v * entries));

  const hn::ScalableTag<Real> d;
  const LikelihoodLayout at{rank, Derivatives::gradient};
  for (const ScaledPopulation<Real>& population : populations) {
    ValueSums<Real> values;
    std::fill_n(shrinkage.values, triangle * kLanes<Real>, Real(0));
    for (int v = 0; v < vectors; ++v) {
      factor_scaled(population.precision.data(), statistics.from(v * entries), rank, factor);
      values.add(factor, rank);
      LaneArray<Real> deviation = deviations.from(v * width);
      for (int k = 0; k < width; ++k) deviation.set(k, k < rank ? factor.get(triangle + k) : hn::Set(d, 1));
      substitute_back<Lanes<Real>>(factor, deviation, rank);
      for (int k = 0; k < rank; ++k)
        deviation.set(k, deviation.get(k) - hn::Set(d, population.covariance[triangle + k]));
      invert_factor(factor, rank, width, &unit[width], inverse);
      if (columns != nullptr) std::fill_n(factor.values, triangle * kLanes<Real>, Real(0));
      add_shrinkage(inverse, rank, width, population.covariance.data(), columns != nullptr ? factor : shrinkage);
      if (columns == nullptr) continue;
      store_columns(factor, deviation, rank, population.noise_precision, v * kLanes<Real>, *columns);
      for (int e = 0; e < triangle; ++e) shrinkage.set(e, shrinkage.get(e) + factor.get(e));
    }
    values.finish(population, count, sums);
    for (int e = 0; e < triangle; ++e)
      sums[LikelihoodLayout::kShrinkage + e] += lane_total<Real>(shrinkage.get(e)) / population.noise_precision;
    add_scatter(deviations, width, vectors, rank, sums + at.scatter());
    sums += stride;
  }
}

void solve_tile_lanes(SystemTile& tile, bool inverting) {
  const int size = tile.systems.rank, entries = tile.systems.entries, triangle = packed_index(size, 0);
  const int width = round_up(size + 1, kBlock);
  const LaneArray<double> given{thread_scratch<double>(2 * entries + 2 + size * width)};
  const LaneArray<double> factor = given.from(entries), terms = factor.from(entries), inverse = terms.from(2);
  thread_local std::vector<double> zeros, unit;
  zeros.resize(std::max<std::size_t>(zeros.size(), entries));
  unit.assign(2 * width, 0);
  unit[width] = 1;
  const hn::ScalableTag<double> d;
  for (std::size_t first = 0; first < tile.systems.count; first += kLanes<double>) {
    const auto store = [&](int entry, Lanes<double> value)
                           HWY_ATTR { hn::Store(value, d, &tile.systems.values[first + entry * SystemTile::kCount]); };
    load_curves(tile.systems, first, given);
    factor_scaled(zeros.data(), given, size, factor);
    value_terms(factor, size, terms);
    hn::StoreU(terms.get(0) - hn::Set(d, 0.5) * terms.get(1), d, &tile.log_densities[first]);
    if (!inverting) continue;
    LaneArray<double> solution = factor.from(triangle);
    substitute_back<Lanes<double>>(factor, solution, size);
    for (int k = 0; k < size; ++k) store(triangle + k, solution.get(k));
    invert_factor(factor, size, width, &unit[width], inverse);
    for (int row = 0; row < size; row += kBlockRows) {
      for (int column = 0; column <= row; column += kBlock)
        ProductBlock<double>(inverse.from(row * width), width, size - row, row, column).each(size, size, store);
    }
  }
}

void double_values(const LoneCurves<double>& curves, std::size_t first, std::size_t count,
                   std::span<const ScaledPopulation<double>> populations, double* sums) {
  add_values(curves, first, count, populations, sums);
}

void float_values(const LoneCurves<double>& curves, std::size_t first, std::size_t count,
                  std::span<const ScaledPopulation<float>> populations, double* sums) {
  add_values(curves, first, count, populations, sums);
}

void double_gradients(const LoneCurves<double>& curves, std::size_t first, std::size_t count,
                      std::span<const ScaledPopulation<double>> populations, double* sums, std::size_t stride,
                      CurveColumns* columns) {
  add_gradients(curves, first, count, populations, sums, stride, columns);
}

void float_gradients(const LoneCurves<double>& curves, std::size_t first, std::size_t count,
                     std::span<const ScaledPopulation<float>> populations, double* sums, std::size_t stride,
                     CurveColumns* columns) {
  add_gradients(curves, first, count, populations, sums, stride, columns);
}

}  // namespace
}  // namespace bfda::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace bfda::cpu {

HWY_EXPORT(solve_tile_lanes);
HWY_EXPORT(double_values);
HWY_EXPORT(float_values);
HWY_EXPORT(double_gradients);
HWY_EXPORT(float_gradients);

void solve_tile(SystemTile& tile, bool inverting) {
  HWY_DYNAMIC_DISPATCH(solve_tile_lanes)(tile, inverting);
}

void add_lane_values(const LoneCurves<double>& curves, std::size_t first, std::size_t count,
                     std::span<const ScaledPopulation<double>> populations, double* sums) {
  HWY_DYNAMIC_DISPATCH(double_values)(curves, first, count, populations, sums);
}

void add_lane_gradients(const LoneCurves<double>& curves, std::size_t first, std::size_t count,
                        std::span<const ScaledPopulation<double>> populations, double* sums, std::size_t stride,
                        CurveColumns* columns) {
  HWY_DYNAMIC_DISPATCH(double_gradients)(curves, first, count, populations, sums, stride, columns);
}

void add_lane_values(const LoneCurves<double>& curves, std::size_t first, std::size_t count,
                     std::span<const ScaledPopulation<float>> populations, double* sums) {
  HWY_DYNAMIC_DISPATCH(float_values)(curves, first, count, populations, sums);
}

void add_lane_gradients(const LoneCurves<double>& curves, std::size_t first, std::size_t count,
                        std::span<const ScaledPopulation<float>> populations, double* sums, std::size_t stride,
                        CurveColumns* columns) {
  HWY_DYNAMIC_DISPATCH(float_gradients)(curves, first, count, populations, sums, stride, columns);
}

}  // namespace bfda::cpu
#endif
