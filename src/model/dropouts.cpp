#include "model/dropouts.hpp"

namespace bfda {
namespace {

/// Among the steps that are not zero.
double median_step(std::span<const double> values) {
  std::vector<double> steps;
  for (std::size_t j = 1; j < values.size(); ++j) {
    if (values[j] != values[j - 1]) steps.push_back(std::abs(values[j] - values[j - 1]));
  }
  return steps.empty() ? 0 : sample_quantile(steps, 0.5);
}

}  // namespace

Vector dropout_depths(const CurveView& curve) {
  // A longer share of the curve, or a run within so many of its median steps, is a part of its course.
  constexpr double kLongestShare = 0.2, kLeastSteps = 12;
  const std::span<const double> values = curve.values;
  const Index count = std::ssize(values);
  Vector depths = Vector::Zero(count);
  std::optional<double> step;
  for (Index first = 2, last = 0; first + 3 < count; first = last + 1) {
    const double code = values[first];
    last = first;
    Index run = 1, longest = 1;
    for (Index j = first + 1; values[first + 1] == code && j < count && j <= last + 3; ++j) {
      run = values[j] == code ? run + 1 : 0;
      if (run > 0) last = j;
      longest = std::max(longest, run);
    }
    if (longest == 1 || last + 2 >= count || 2 * (last - first) > count ||
        static_cast<double>(longest) > kLongestShare * static_cast<double>(count))
      continue;
    if (!step) step = median_step(values);
    const double before = values[first - 2], after = values[last + 2], level = (before + after) / 2;
    if (std::abs(code - level) < kLeastSteps * *step + std::abs(before - after)) continue;
    for (Index j = first - 1; j <= last + 1; ++j) depths[j] = std::abs(values[j] - level);
  }
  return depths;
}

}  // namespace bfda
