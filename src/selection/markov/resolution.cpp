#include "selection/markov/resolution.hpp"

#include <numeric>

#include "common/parallel.hpp"
#include "data/time_bins.hpp"
#include "model/dropouts.hpp"
#include "selection/grids.hpp"
#include "selection/markov/constants.hpp"
#include "selection/markov/spline_sums.hpp"

namespace bfda {
namespace {

/// The squares that the coarser fit leaves beyond noise and beyond chance, in units of the noise variance.
double excess_squares(const Residuals& coarse, const Residuals& fine, double noise_variance) {
  const double freed = std::max(1.0, coarse.degrees - fine.degrees);
  return (coarse.squares - fine.squares) / noise_variance - freed -
         kOctaveErrors * std::sqrt(2 * freed * (1 + freed / fine.degrees));
}

/// On an even grid it is the mean step, so that knots keep to times that were written with few digits.
double finest_spacing(const DataSummary& data, std::span<const CurveView> curves) {
  DataSummary some = data;
  some.sample.assign(curves.begin(), curves.end());
  const double median = typical_gap(some);
  double sum = median, count = 1;
  for (const CurveView& curve : curves) {
    for (std::size_t j = 1; j < curve.times.size(); ++j) {
      const double gap = curve.times[j] - curve.times[j - 1];
      if (std::abs(gap - median) < median / 2) sum += gap, ++count;
    }
  }
  return std::max(sum / count, data.range() / (kMostSplinesPerPoint * data.observations / data.curves));
}

}  // namespace

Residuals least_squares(const DataSummary& data, std::span<const CurveView> curves, const SplineBasis& basis) {
  constexpr double kRidge = 1e-10;  // for splines that the points do not determine
  Matrix sums(2, std::ssize(curves));
  parallel_for(curves.size(), [&](std::size_t i) {
    SplineSums own(curves[i], data, basis);
    own.gram.lower().row(0).array() += kRidge;
    const BandCholesky factor(std::move(own.gram));
    const Vector fitted = factor.solve(own.sums);
    const double used = (1 - kRidge * factor.inverse_band().lower().row(0).array()).sum();
    sums.col(static_cast<Index>(i)) << own.squares - fitted.dot(own.sums + kRidge * fitted), own.points - used;
  });
  return {std::max(0.0, sums.row(0).sum()), sums.row(1).sum()};
}

SplineBasis Resolution::splines(const DataSummary& data, int order) const {
  const double slack = 0.01 * data.range();
  const auto before = static_cast<Index>((data.span.from - data.domain.from + slack) / spacing) + order;
  const auto after = static_cast<Index>((data.domain.to - data.span.from + slack) / spacing) + order;
  std::vector<double> knots;
  for (Index k = -before; k <= after; ++k) knots.push_back(data.span.from + spacing * static_cast<double>(k));
  return {std::move(knots), order};
}

std::optional<Resolution> resolve_detail(const DataSummary& data, std::span<const CurveView> curves, int dense_size) {
  const double gap = finest_spacing(data, curves);
  const double least_noise = std::max(kNoiseless, data.least_variance / data.variance());
  const auto residuals_at = [&](double gaps) {
    return least_squares(data, curves, Resolution{gaps * gap}.splines(data, 4));
  };
  // The spacing doubles until the octave that it gives up holds more than noise.
  double gaps = 2;
  Residuals fine = residuals_at(gaps);
  if (!(fine.degrees > static_cast<double>(curves.size()))) return std::nullopt;
  const auto noise_variance = [&] { return std::max(least_noise, fine.variance()); };
  for (; data.range() / (gaps * gap) > dense_size; gaps *= 2) {
    const Residuals coarse = residuals_at(2 * gaps);
    if (excess_squares(coarse, fine, noise_variance()) > kLeastOctaveShare * (coarse.degrees - fine.degrees)) break;
    fine = coarse;
  }
  if (data.range() / (gaps * gap) <= dense_size) return std::nullopt;

  DataSummary some = data;
  some.sample.assign(curves.begin(), curves.end());
  const Residuals dense = least_squares(data, curves, balanced_interpolation(some, dense_size).basis());
  if (!(excess_squares(dense, fine, noise_variance()) > kHarmlessMisfit * (count_points(curves) - dense.degrees)))
    return std::nullopt;
  return Resolution{std::floor(gaps / kSpacingMargin) * gap, gaps == 2, noise_variance()};
}

Resolution resolution_at(const DataSummary& data, std::span<const CurveView> curves, double spacing) {
  const double coarser = std::max(spacing, 2 * finest_spacing(data, curves));
  const Residuals left = least_squares(data, curves, Resolution{coarser}.splines(data, 4));
  return {spacing, false, std::max(kNoiseless, left.variance())};
}

bool discount_spikes(const CurveView& curve, WorkingData& working) {
  constexpr double kLeastRanges = 3, kLeastDeviations = 6;
  const Vector values = curve.adjusted();
  const Index count = values.size();
  if (count < 5) return false;
  std::vector<double> steps = to_list(values.tail(count - 1) - values.head(count - 1));
  const double deviation = robust_scale(steps) / std::numbers::sqrt2;
  if (!(deviation > 0)) return false;
  Vector distances = dropout_depths(curve);
  for (Index j = 0; j < count; ++j) {
    std::array<double, 4> near{};
    for (Index first = std::clamp<Index>(j - 2, 0, count - 5), k = 0; k < 4; ++k)
      near.at(k) = values[first + k + (first + k >= j ? 1 : 0)];
    const auto [least, most] = std::ranges::minmax(near);
    const double distance = std::abs(values[j] - std::midpoint(least, most));
    if (distance > kLeastRanges * (most - least) + kLeastDeviations * deviation) distances[j] = distance;
  }
  if (!(distances.array() > 0).any()) return false;
  working.weights.resize(count, 1);
  // By the fourth power, so that not even a code for a missing value adds to a sum of squares.
  for (Index j = 0; j < count; ++j) working.weights[j] /= 1 + std::pow(distances[j] / deviation, 4) / 16;
  return true;
}

}  // namespace bfda
