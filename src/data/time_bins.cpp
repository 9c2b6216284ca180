#include "data/time_bins.hpp"

namespace bfda {

TimeBins::TimeBins(std::span<const CurveView> curves, std::size_t most, std::size_t fewest_points) {
  std::vector<double> times;
  for (const CurveView& curve : curves) times.insert(times.end(), curve.times.begin(), curve.times.end());
  std::ranges::sort(times);
  const auto points = static_cast<std::ptrdiff_t>(std::max({times.size() / most, fewest_points, std::size_t{1}}));
  for (auto first = times.begin(); first != times.end();) {
    auto end = std::upper_bound(first, times.end(), first[std::min(points, times.end() - first) - 1]);
    if (times.end() - end < points) end = times.end();
    starts_.push_back(*first);
    ends_.push_back(end[-1]);
    first = end;
  }
}

double robust_scale(std::vector<double>& values) {
  constexpr double kShare = 0.75, kNormalQuantile = 1.15;  // of the size of a standard normal variable
  if (values.empty()) return 0;
  for (double& value : values) value = std::abs(value);
  const auto at = values.begin() + static_cast<std::ptrdiff_t>(kShare * static_cast<double>(values.size() - 1));
  std::ranges::nth_element(values, at);
  return *at / kNormalQuantile;
}

RobustEnvelope::RobustEnvelope(std::span<const CurveView> curves) {
  constexpr std::size_t kMostBins = 30, kFewestPoints = 40;
  const TimeBins bins(curves, kMostBins, kFewestPoints);
  for (std::size_t bin = 0; bin < bins.size(); ++bin) starts.push_back(bins.span(bin).from);
  // A curve has one vote in each bin, however densely it was measured there.
  std::vector<std::vector<double>> values(bins.size());
  std::vector<double> all;
  for (const CurveView& curve : curves) {
    for (std::size_t first = 0, end = 0; first < curve.times.size(); first = end) {
      const std::size_t bin = bins.of(curve.times[first]);
      while (end < curve.times.size() && bins.of(curve.times[end]) == bin) ++end;
      all.push_back(values[bin].emplace_back(curve.adjusted(first + all.size() % (end - first))));
    }
  }
  const auto describe = [](std::vector<double>& sample) {
    const double middle = sample_quantile(sample, 0.5);
    for (double& value : sample) value -= middle;
    return std::pair(middle, robust_scale(sample));
  };
  // Where all curves agree, as at a common start, the spread over all times is the measure.
  constexpr double kLeastShare = 0.3;
  const double largest = as_vector(all).maxCoeff() - as_vector(all).minCoeff();
  const double overall = describe(all).second;
  const double least = overall > 0 ? kLeastShare * overall : std::max(largest, 1e-300);
  // Few curves can agree by chance.
  const double caution = 1 + 10 / static_cast<double>(curves.size());
  for (std::vector<double>& sample : values) {
    const auto [middle, deviation] = describe(sample);
    middles.push_back(middle);
    deviations.push_back(caution * std::max(deviation, least));
  }
}

double RobustEnvelope::distance(const CurveView& curve, const std::optional<Interval>& period) const {
  std::vector<double> sizes(curve.times.size());
  for (std::size_t j = 0; j < sizes.size(); ++j) sizes[j] = std::abs(offset(curve, j, period));
  const auto middle = sizes.begin() + (std::ssize(sizes) - 1) / 2;
  std::ranges::nth_element(sizes, middle);
  return *middle;
}

}  // namespace bfda
