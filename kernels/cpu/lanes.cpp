#include "cpu/lanes.hpp"

#include <algorithm>
#include <array>
#include <limits>
#include <numbers>
#include <numeric>
#include <utility>

#include "common/host_random.hpp"
#include "cpu/dense.hpp"

// clang-format off
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cpu/lanes.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>
#include <hwy/contrib/math/math-inl.h>
// clang-format on

HWY_BEFORE_NAMESPACE();
namespace bfda::cpu::HWY_NAMESPACE {
namespace {

// clang-format off
#include "cpu/lane_math.inl"
#include "cpu/normals.inl"
// clang-format on

/// For sums that cancel against others, and cannot afford to be rounded at their full size.
template <class Real>
HWY_INLINE double wide_total(LaneArray<Real> lanes, std::ptrdiff_t index) {
  const Real* first = lanes.values + index * kLanes<Real>;
  return std::accumulate(first, first + kLanes<Real>, 0.0);
}

template <class Real>
HWY_NOINLINE void draw_normals(const Address& address, const std::uint32_t* ids, int rank, LaneArray<Real> normals) {
  lane_normals(address, ids, rank, normals.values, kLanes<Real>);
}

template <class Real>
void draw_slab(const LoneCurves<Real>& curves, int rank, std::size_t first, std::size_t count,
               std::span<const LanePopulation<Real>> populations, double* totals) {
  using V = Lanes<Real>;
  constexpr std::size_t kWidth = kLanes<Real>;
  const hn::ScalableTag<Real> d;
  const int entries = packed_size(rank);
  const int height = round_up(rank + 1, kBlock);
  const int vectors = static_cast<int>(divide_up(count, kWidth));
  const int sum_count = total_size(rank) - entries;
  const std::size_t per_population = static_cast<std::size_t>(vectors) * height + sum_count;  // draws, then other sums
  const LaneArray<Real> factor{thread_scratch<Real>(entries + populations.size() * per_population)};
  const auto area = [&](std::size_t population, std::size_t index) {
    return LaneArray<Real>{factor.values + (entries + population * per_population + index) * kWidth};
  };

  for (std::size_t p = 0; p < populations.size(); ++p)
    std::fill_n(area(p, per_population - sum_count).values, sum_count * kWidth, Real(0));

  // All populations visit a vector of curves while its statistics are in cache.
  for (int vector = 0; vector < vectors; ++vector) {
    const std::size_t curve = first + vector * kWidth;
    const std::size_t live = std::min(kWidth, first + count - curve);
    const V weight = hn::IfThenElseZero(hn::FirstN(d, live), hn::Set(d, 1));
    for (std::size_t p = 0; p < populations.size(); ++p) {
      const LanePopulation<Real>& population = populations[p];
      LaneArray<Real> draw = area(p, static_cast<std::size_t>(vector) * height);
      draw_normals(population.address, &curves.ids[curve], rank, draw);
      factor_lanes(population.precision, population.noise_precision, &curves.values[curves.offset(curve)], rank, factor,
                   Upcoming::after(curves, curve, p, populations.size()));
      CurveTerms<V> terms{hn::Zero(d), hn::Zero(d), hn::Zero(d)};
      const LaneArray<Real> sums = area(p, per_population - sum_count);
      const auto add = [&](int k, V value) HWY_ATTR { sums.set(k, hn::MulAdd(value, weight, sums.get(k))); };
      draw_from_factor<kLogSpan<Real>>(factor, draw, rank, terms,
                                       [&](int k, V pull) HWY_ATTR { add(kFactorSums + k, pull); });
      if (live < kWidth) {
        for (int k = 0; k < rank; ++k) draw.set(k, draw.get(k) * weight);
      }
      for (int k = rank; k < height; ++k) draw.set(k, weight);
      add(0, terms.log_inverse_roots * hn::Set(d, -2));
      add(1, terms.solved);
      add(2, terms.normals);
    }
  }
  for (std::size_t p = 0; p < populations.size(); ++p) {
    double* total = totals + p * total_size(rank);
    add_scatter(area(p, 0), height, vectors, rank, total);
    for (int k = 0; k < sum_count; ++k) total[entries + k] += wide_total(area(p, per_population - sum_count), k);
  }
}

template <class Real>
void draw_slabs(const LoneCurves<Real>& curves, int rank, std::size_t first, std::size_t count,
                std::span<const LanePopulation<Real>> populations, double* totals) {
  for (std::size_t done = 0; done < count; done += kSlabCurves) {
    draw_slab(curves, rank, first + done, std::min(kSlabCurves, count - done), populations, totals);
  }
}

void draw_double_kernel(const LoneCurves<double>& curves, int rank, std::size_t first, std::size_t count,
                        std::span<const LanePopulation<double>> populations, double* totals) {
  draw_slabs(curves, rank, first, count, populations, totals);
}

void draw_float_kernel(const LoneCurves<float>& curves, int rank, std::size_t first, std::size_t count,
                       std::span<const LanePopulation<float>> populations, double* totals) {
  draw_slabs(curves, rank, first, count, populations, totals);
}

/// Adds Q^-1 to the packed `sum`, overwriting the factor with it row by row from the bottom (Takahashi's recurrence).
void add_lane_inverse(LaneArray<double> factor, LaneArray<double> column, int rank, LaneArray<double> sum) {
  using V = Lanes<double>;
  const hn::ScalableTag<double> d;
  const LaneArray<double> result{column.values + rank * kLanes<double>};
  for (int j = rank - 1; j >= 0; --j) {
    const V inverse = factor.get(packed_index(j, j));
    for (int i = j + 1; i < rank; ++i) column.set(i, factor.get(packed_index(i, j)) * inverse);
    for (int i = j + 1; i < rank; ++i) {
      const V multiplier = column.get(i);
      V own = hn::Neg(factor.get(packed_index(i, i)) * multiplier);
      for (int k = j + 1; k < i; ++k) {
        const V entry = factor.get(packed_index(i, k));
        own = hn::NegMulAdd(entry, column.get(k), own);
        result.set(k, hn::NegMulAdd(entry, multiplier, result.get(k)));
      }
      result.set(i, own);
    }
    V diagonal = hn::MulAdd(inverse, inverse, hn::Zero(d));
    for (int i = j + 1; i < rank; ++i) {
      diagonal = hn::NegMulAdd(column.get(i), result.get(i), diagonal);
      factor.set(packed_index(i, j), result.get(i));
    }
    factor.set(packed_index(j, j), diagonal);
  }
  for (int e = 0; e < packed_index(rank, 0); ++e) sum.set(e, sum.get(e) + factor.get(e));
}

void moments_kernel(const LoneCurves<double>& curves, int rank, std::span<const LanePopulation<double>> populations,
                    CurveMoments& moments) {
  constexpr std::size_t kWidth = kLanes<double>;
  const std::size_t entries = packed_size(rank);
  const std::size_t size = rank;
  const LaneArray<double> factor{thread_scratch<double>(2 * entries + 2 * size)};
  const LaneArray<double> covariance{factor.values + entries * kWidth};
  LaneArray<double> mean{covariance.values + entries * kWidth};
  LaneArray<double> spread{mean.values + size * kWidth};
  for (std::size_t first = 0; first < curves.count; first += kWidth) {
    const std::size_t live = std::min(kWidth, curves.count - first);
    std::fill_n(covariance.values, entries * kWidth, 0.0);
    for (std::size_t p = 0; p < populations.size(); ++p) {
      const LanePopulation<double>& population = populations[p];
      factor_lanes(population.precision, population.noise_precision, &curves.values[curves.offset(first)], rank,
                   factor);
      for (int k = 0; k < rank; ++k) mean.set(k, factor.get(packed_index(rank, k)));
      draw_normals(population.address, &curves.ids[first], rank, spread);
      for (LaneArray<double> x : {mean, spread}) substitute_back<Lanes<double>>(factor, x, rank);
      for (std::size_t lane = 0; lane < live; ++lane) {
        const std::size_t at = ((first + lane) * populations.size() + p) * size;
        for (std::size_t k = 0; k < size; ++k) {
          moments.means[at + k] = mean.values[k * kWidth + lane];
          moments.draws[at + k] = mean.values[k * kWidth + lane] + spread.values[k * kWidth + lane];
        }
      }
      add_lane_inverse(factor, mean, rank, covariance);
    }
    const double share = 1 / static_cast<double>(populations.size());
    for (std::size_t lane = 0; lane < live; ++lane) {
      double* matrix = &moments.covariances[(first + lane) * size * size];
      for (int i = 0; i < rank; ++i) {
        for (int j = 0; j <= i; ++j) {
          matrix[i + j * size] = matrix[j + i * size] = share * covariance.values[packed_index(i, j) * kWidth + lane];
        }
      }
    }
  }
}

void members_kernel(const LoneCurves<double>& curves, std::size_t first, std::size_t count,
                    const LanePopulation<double>& population, Panel& draws, Panel& pulls) {
  using V = Lanes<double>;
  const hn::ScalableTag<double> d;
  const int rank = curves.rank;
  const LaneArray<double> factor{thread_scratch<double>(curves.entries + rank)};
  LaneArray<double> draw = factor.from(curves.entries);
  for (std::size_t curve = first; curve < first + count; curve += kLanes<double>) {
    const auto row = static_cast<Eigen::Index>(curve);
    draw_normals(population.address, &curves.ids[curve], rank, draw);
    factor_lanes(population.precision, population.noise_precision, &curves.values[curves.offset(curve)], rank, factor);
    CurveTerms<V> unused{hn::Zero(d), hn::Zero(d), hn::Zero(d)};
    draw_from_factor<kLogSpan<double>>(factor, draw, rank, unused,
                                       [&](int k, V pull) HWY_ATTR { hn::Store(pull, d, &pulls(row, k)); });
    for (int k = 0; k < rank; ++k) hn::Store(draw.get(k), d, &draws(row, k));
  }
}

void normals_kernel(const Address& address, const std::uint32_t* items, Panel& normals) {
  for (int row = 0; row < normals.rows(); row += kLanes<double>) {
    std::array<std::uint32_t, kLanes<double>> ids{};
    std::copy_n(items + row, std::min<std::size_t>(ids.size(), normals.rows() - row), ids.begin());
    lane_normals(address, ids.data(), normals.columns(), normals.data() + row, normals.stride());
  }
}

}  // namespace
}  // namespace bfda::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace bfda::cpu {

HWY_EXPORT(draw_double_kernel);
HWY_EXPORT(draw_float_kernel);
HWY_EXPORT(moments_kernel);
HWY_EXPORT(members_kernel);
HWY_EXPORT(normals_kernel);

void draw_lanes(const LoneCurves<double>& curves, int rank, std::size_t first, std::size_t count,
                std::span<const LanePopulation<double>> populations, double* totals) {
  HWY_DYNAMIC_DISPATCH(draw_double_kernel)(curves, rank, first, count, populations, totals);
}

void draw_lanes(const LoneCurves<float>& curves, int rank, std::size_t first, std::size_t count,
                std::span<const LanePopulation<float>> populations, double* totals) {
  HWY_DYNAMIC_DISPATCH(draw_float_kernel)(curves, rank, first, count, populations, totals);
}

void draw_lane_members(const LoneCurves<double>& curves, std::size_t first, std::size_t count,
                       const LanePopulation<double>& population, Panel& draws, Panel& pulls) {
  HWY_DYNAMIC_DISPATCH(members_kernel)(curves, first, count, population, draws, pulls);
}

void lane_moments(const LoneCurves<double>& curves, int rank, std::span<const LanePopulation<double>> populations,
                  CurveMoments& moments) {
  HWY_DYNAMIC_DISPATCH(moments_kernel)(curves, rank, populations, moments);
}

void fill_normals(const Address& address, const std::uint32_t* items, Panel& normals) {
  HWY_DYNAMIC_DISPATCH(normals_kernel)(address, items, normals);
}

}  // namespace bfda::cpu
#endif
