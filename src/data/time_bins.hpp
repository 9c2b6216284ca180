#pragma once

#include "basis/bspline.hpp"
#include "data/data_summary.hpp"

namespace bfda {

/// Stretches of time that hold about equally many of some curves' points. Equal times are never parted.
class TimeBins {
 public:
  TimeBins() = default;
  /// There are at most `most`, and each has at least `fewest_points` unless there is only one.
  TimeBins(std::span<const CurveView> curves, std::size_t most, std::size_t fewest_points);

  [[nodiscard]] std::size_t size() const { return starts_.size(); }
  [[nodiscard]] std::size_t of(double time) const {
    return std::upper_bound(starts_.begin() + 1, starts_.end(), time) - starts_.begin() - 1;
  }
  /// The first and the last time in a bin.
  [[nodiscard]] Interval span(std::size_t bin) const { return {starts_[bin], ends_[bin]}; }

 private:
  std::vector<double> starts_, ends_;
};

/// A standard deviation around zero that a fifth of the values cannot spoil. Overwrites them.
double robust_scale(std::vector<double>& values);

/// Where most curves run, judged without a model and whatever a few of them do.
struct RobustEnvelope {
  RobustEnvelope() = default;
  explicit RobustEnvelope(std::span<const CurveView> curves);

  /// How many standard deviations a point is from the middle, with its sign. Its own known error counts too.
  [[nodiscard]] double offset(const CurveView& curve, std::size_t point,
                              const std::optional<Interval>& period = {}) const {
    const double time = period ? fold(curve.times[point], *period) : curve.times[point];
    const auto bin = std::upper_bound(starts.begin() + 1, starts.end(), time) - starts.begin() - 1;
    return (curve.adjusted(point) - middles[bin]) / std::max(deviations[bin], curve.sds.empty() ? 0 : curve.sds[point]);
  }
  /// The median size of a curve's offsets. Its times are folded into `period`, if there is one.
  [[nodiscard]] double distance(const CurveView& curve, const std::optional<Interval>& period) const;

  std::vector<double> starts, middles, deviations;  // of some stretches of time
};

/// A curve or a value so many standard deviations outside the envelope is in other units, or a code.
constexpr double kGrossOutlierDistance = 25;

}  // namespace bfda
