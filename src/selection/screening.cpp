#include "selection/screening.hpp"

#include <map>

#include "model/dropouts.hpp"
#include "selection/constants.hpp"

namespace bfda {
namespace {

/// The fewest equal values that chance would not give: the least n with p^(n - 1) < 0.001, for the share p of ties
/// among neighbours. Infinity unless some curve has so many, and some vary.
double constant_length(const DataSummary& data) {
  double pairs = 1, ties = 0.5, longest = 0, varying = 0;
  for (const CurveView& curve : data.sample) {
    const auto values = as_vector(curve.values);
    const auto steps = static_cast<double>(values.size() - 1);
    const auto equal =
        static_cast<double>((values.tail(values.size() - 1).array() == values.head(values.size() - 1).array()).count());
    if (equal == steps) {
      longest = std::max(longest, steps + 1);
      continue;
    }
    pairs += steps;
    ties += equal;
    ++varying;
  }
  const double length = std::max(kFewestTies, 1 + std::ceil(-kDecisiveGain / std::log(ties / pairs)));
  return longest >= length && varying >= kFewestVarying ? length : INFINITY;
}

/// The smallest difference between two values, if all are multiples of it and too many for that to be chance.
std::optional<double> rounding_step(std::span<const CurveView> curves) {
  constexpr double kMostLevels = 1e5, kTolerance = 0.01;
  std::vector<double> values;
  for (const CurveView& curve : curves) values.insert(values.end(), curve.values.begin(), curve.values.end());
  std::ranges::sort(values);
  // Between neighbours, so that the error of the step does not add up. Arithmetic may have split equal values.
  const double least = (values[values.size() - 1 - values.size() / 20] - values[values.size() / 20]) / kMostLevels;
  std::vector<double> gaps;
  for (std::size_t j = 1; j < values.size(); ++j) {
    if (values[j] - values[j - 1] > kTolerance * least) gaps.push_back(values[j] - values[j - 1]);
  }
  if (gaps.empty() || (gaps.size() < kTellingGaps && values.size() < kTellingTies)) return std::nullopt;
  const double step = std::ranges::min(gaps);
  const auto is_multiple = [&](double gap) {
    return gap > kMostLevels * step || std::abs(std::remainder(gap, step)) < kTolerance * step;
  };
  return step > least && std::ranges::all_of(gaps, is_multiple) ? std::optional(step) : std::nullopt;
}

/// The points of some curves, by bins of time.
struct BinnedPoints {
  TimeBins bins;
  std::vector<std::vector<double>> values, weights;
  double count = 0;
  double rounding = 0;  // values that differ by less are equal

  explicit BinnedPoints(std::span<const CurveView> curves)
      : bins(curves, kMostBins, kFewestToOutvote), values(bins.size()), weights(bins.size()) {
    std::vector<double> all;
    for (const CurveView& curve : curves) {
      for (std::size_t j = 0; j < curve.times.size(); ++j) {
        values[bins.of(curve.times[j])].push_back(all.emplace_back(curve.values[j]));
        weights[bins.of(curve.times[j])].push_back(curve.weight(j));
      }
    }
    count = static_cast<double>(all.size());
    rounding = 1e-7 * (sample_quantile(all, 0.95) - sample_quantile(all, 0.05));
  }

  /// The share of a bin's values that are equal to their median.
  [[nodiscard]] double tied_share(std::size_t bin) const {
    std::vector<double> own = values[bin];
    const double median = sample_quantile(own, 0.5);
    return ((as_vector(own).array() - median).abs() <= rounding).cast<double>().mean();
  }

  /// Null if that drops no points, or nearly all.
  [[nodiscard]] std::unique_ptr<PointLists> without(std::span<const CurveView> curves,
                                                    const std::vector<bool>& dropped) const {
    auto kept = std::make_unique<PointLists>();
    double left = 0;
    for (const CurveView& curve : curves) {
      std::vector<std::size_t> own;
      for (std::size_t j = 0; j < curve.times.size(); ++j) {
        if (!dropped[bins.of(curve.times[j])]) own.push_back(j);
      }
      if (!own.empty()) kept->add(curve, own);
      left += static_cast<double>(own.size());
    }
    return left < count && left > (1 - kNearlyAll) * count ? std::move(kept) : nullptr;
  }
};

}  // namespace

std::unique_ptr<PointLists> without_exact_times(std::span<const CurveView> curves) {
  const BinnedPoints points(curves);
  std::vector<bool> exact;
  for (std::size_t bin = 0; bin < points.bins.size(); ++bin) exact.push_back(points.tied_share(bin) >= kNearlyAll);
  return points.without(curves, exact);
}

std::vector<bool> tied_points(std::span<const CurveView> curves) {
  const BinnedPoints points(curves);
  std::map<double, double> counts;
  for (const CurveView& curve : curves) {
    for (const double value : curve.values) ++counts[value];
  }
  const auto [mode, count] = *std::ranges::max_element(counts, {}, &std::pair<const double, double>::second);
  const bool is_atom = count > std::max(kLeastAtomShare * points.count, double{kFewestToOutvote});
  std::vector<bool> of_bins, tied;
  for (std::size_t bin = 0; bin < points.bins.size(); ++bin) of_bins.push_back(points.tied_share(bin) > 0.5);
  for (const CurveView& curve : curves) {
    const Vector depths = dropout_depths(curve);
    for (Index j = 0; j < depths.size(); ++j)
      tied.push_back(of_bins[points.bins.of(curve.times[j])] || (is_atom && curve.values[j] == mode) || depths[j] > 0);
  }
  return tied;
}

std::unique_ptr<PointLists> without_quiet_times(std::span<const CurveView> curves, double noise_variance) {
  const BinnedPoints points(curves);
  std::vector<bool> tied, tied_or_close;
  double close = 0;
  for (std::size_t bin = 0; bin < points.bins.size(); ++bin) {
    const auto own = as_vector(points.values[bin]).array();
    const double scatter = (as_vector(points.weights[bin]).array() * (own - own.mean()).square()).sum();
    const bool is_close = scatter < kQuietShare * noise_variance * static_cast<double>(own.size() - 1);
    tied.push_back(points.tied_share(bin) > 0.5);
    tied_or_close.push_back(tied.back() || is_close);
    if (is_close && !tied.back()) close += static_cast<double>(own.size());
  }
  return points.without(curves, close < kMostQuietTimes * points.count ? tied_or_close : tied);
}

std::span<const CurveView> noise_sample(const DataSummary& data) {
  return leading_curves(data.sample, kEnoughPoints, kEnoughCurves);
}

bool has_unseen_extremes(const DataSummary& data) {
  Interval seen{INFINITY, -INFINITY};
  for (const CurveView& curve : noise_sample(data)) {
    const Vector values = curve.adjusted();
    seen = {std::min(seen.from, values.minCoeff()), std::max(seen.to, values.maxCoeff())};
  }
  const double range = seen.to - seen.from;
  return range > 0 && (data.extremes.from < seen.from - range || data.extremes.to > seen.to + range);
}

NormalNoise screen(const DataSummary& data, bool robust) {
  NormalNoise noise_model;
  if (data.periodic) noise_model.period = data.domain;
  if (data.has_sites) {
    // Then the weights average 1. A site far from the others has next to no weight, and is no outlier.
    double precisions = 0;
    for (const CurveView& curve : data.sample) precisions += as_vector(curve.sds).cwiseInverse().squaredNorm();
    noise_model.typical_sd = std::sqrt(count_points(data.sample) / precisions);
    return noise_model;
  }
  if (!data.sample[0].sds.empty()) {
    double logs = 0;
    for (const CurveView& curve : data.sample) logs += as_vector(curve.sds).array().log().sum();
    noise_model.typical_sd = std::exp(logs / count_points(data.sample));
  } else {
    noise_model.step = rounding_step(noise_sample(data));
  }
  if (!robust || data.sample.size() < kFewestToOutvote) return noise_model;
  noise_model.constant_from = constant_length(data);
  std::vector<CurveView> varying;
  std::ranges::remove_copy_if(noise_sample(data), std::back_inserter(varying),
                              [&](const CurveView& curve) { return noise_model.is_constant(curve); });
  if (varying.size() < kFewestToOutvote) return noise_model;
  noise_model.envelope = RobustEnvelope(varying);
  const auto gross_outliers = static_cast<double>(
      std::ranges::count_if(data.sample, [&](const CurveView& curve) { return noise_model.is_gross_outlier(curve); }));
  if (belong_to_population(gross_outliers, data) || (gross_outliers == 0 && !has_unseen_extremes(data)))
    noise_model.envelope.reset();
  return noise_model;
}

std::shared_ptr<DataSummary> reweighted(const DataSummary& data, std::span<const CurveView> curves,
                                        std::vector<WorkingData> noise) {
  auto result = std::make_shared<DataSummary>(data);
  result->sample.assign(curves.begin(), curves.end());
  result->weights = std::make_shared<std::vector<std::vector<double>>>(2 * curves.size());
  std::vector<double> values;
  double weights = 0;
  for (std::size_t i = 0; i < curves.size(); ++i) {
    result->sample[i].weights = (*result->weights)[2 * i] = std::move(noise[i].weights);
    if (const auto& correlation = noise[i].correlation)
      result->sample[i].serial = {(*result->weights)[2 * i + 1] = correlation->shares, correlation->range};
    for (std::size_t j = 0; j < curves[i].values.size(); ++j) {
      if (noise[i].is_outlier(j)) continue;
      values.push_back(curves[i].adjusted(j));
      weights += result->sample[i].weight(j);
    }
  }
  count_patterns(*result);
  if (data.has_sites || values.empty() || as_vector(values).minCoeff() == as_vector(values).maxCoeff()) return result;
  const auto count = static_cast<double>(values.size());
  result->mean_weight = weights / count;
  result->centre = as_vector(values).mean();
  result->spread = std::sqrt((as_vector(values).array() - result->centre).square().mean());
  return result;
}

DataSummary without_outliers(DataSummary data) {
  if (!data.weights) return data;
  auto kept = std::make_shared<std::vector<std::vector<double>>>(2 * data.sample.size());
  for (std::size_t i = 0; i < data.sample.size(); ++i) {
    CurveView& curve = data.sample[i];
    if (curve.weights.empty()) continue;
    const double least = std::min(kNegligibleShare, kNegligibleShare * as_vector(curve.weights).maxCoeff());
    std::vector<double>&times = (*kept)[2 * i], &values = (*kept)[2 * i + 1];
    for (std::size_t j = 0; j < curve.times.size(); ++j) {
      if (curve.weights[j] < least) continue;
      times.push_back(curve.times[j]);
      values.push_back(curve.adjusted(j));
    }
    curve = {times, values};
  }
  data.weights = std::move(kept);
  return data;
}

}  // namespace bfda
