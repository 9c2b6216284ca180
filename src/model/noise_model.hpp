#pragma once

#include "data/time_bins.hpp"
#include "model/noise_parts.hpp"
#include "model/profile.hpp"
#include "model/spline_gaussian.hpp"

namespace bfda {

/// How the noise of a point departs from a typical point's. It is estimated before sampling and then fixed. With the
/// pilot it gives the weights of any curve's points from those points alone, so new curves are treated as old ones.
/// All is in the data's units.
struct NoiseModel {
  double variance = 1;    // of a typical point, as estimated with the pilot
  double typical_sd = 0;  // of the known errors, if there are any
  Profile by_time, by_level;
  bool level_excludes_effects = false;  // whether `by_level` is a function of the curve less its covariates' effects
  double curve_spread = 0;              // the standard deviation between curves of their log variances
  std::vector<double> outlier_shares;   // of the points in each component of `outlier_inflation`
  double constant_from = 0;             // if positive, a curve of so many equal values is exactly constant
  RobustEnvelope envelope;              // if not empty, a curve far outside it is a gross outlier
  std::optional<Interval> period;       // into which times are folded
  SplineGaussian pilot;

  [[nodiscard]] NoiseParts parts() const {
    return {!outlier_shares.empty(), curve_spread > 0, !by_time.knots.empty(), !by_level.knots.empty()};
  }
  /// Whether the points' noise differs.
  [[nodiscard]] bool varies() const { return typical_sd > 0 || parts().any(); }
  [[nodiscard]] bool is_plain() const { return !varies() && constant_from == 0 && envelope.empty(); }
  [[nodiscard]] std::string name() const {
    const std::string words = parts().name();
    if (typical_sd > 0) return words.empty() ? "known" : "known," + words;
    return words.empty() ? "constant" : words;
  }

  [[nodiscard]] bool is_constant(const CurveView& curve) const {
    return constant_from > 0 && static_cast<double>(curve.values.size()) >= constant_from &&
           std::ranges::adjacent_find(curve.values, std::not_equal_to<>()) == curve.values.end();
  }
  [[nodiscard]] bool is_gross_outlier(const CurveView& curve) const {
    return !envelope.empty() && curve.times.size() > 2 && envelope.distance(curve, period) > kGrossOutlierDistance;
  }
};

/// Outliers are normal with a variance that is one of these multiples of the point's own, from a heavy tail to a code.
constexpr std::size_t kOutlierComponents = 24;
inline double outlier_inflation(std::size_t component) {
  return 10 * std::ldexp(1.0, 2 * static_cast<int>(component));
}

}  // namespace bfda
