#pragma once

#include "basis/held_out.hpp"
#include "basis/profile.hpp"
#include "data/time_bins.hpp"
#include "noise/parts.hpp"

namespace bfda {

/// How the noise of a point departs from a typical point's. It is estimated before sampling and then held. With the
/// pilot it gives the weights of any curve's points from those points alone, so new curves are treated as old ones.
/// All is in the data's units.
struct NoiseLaw {
  double variance = 1;    // of a typical point, as estimated with the pilot
  double typical_sd = 0;  // of the known errors, if there are any
  Profile by_time, by_level;
  double curve_spread = 0;             // the standard deviation between curves of their log variances
  std::vector<double> outlier_shares;  // of the points on each rung of `outlier_rung`
  double constant_from = 0;            // if positive, a curve of so many equal values is exactly constant
  Corridor corridor;                   // if not empty, a curve far outside it is wild
  std::optional<Interval> period;      // into which times are folded
  CurveLaw pilot;

  [[nodiscard]] NoiseParts parts() const {
    return {!outlier_shares.empty(), curve_spread > 0, !by_time.knots.empty(), !by_level.knots.empty()};
  }
  /// Whether the points' noise differs.
  [[nodiscard]] bool varies() const { return typical_sd > 0 || parts().any(); }
  [[nodiscard]] bool is_plain() const { return !varies() && constant_from == 0 && corridor.empty(); }
  [[nodiscard]] std::string name() const {
    const std::string words = parts().name();
    if (typical_sd > 0) return words.empty() ? "known" : "known," + words;
    return words.empty() ? "constant" : words;
  }

  [[nodiscard]] bool is_constant(const CurveView& curve) const {
    return constant_from > 0 && static_cast<double>(curve.values.size()) >= constant_from &&
           std::ranges::adjacent_find(curve.values, std::not_equal_to<>()) == curve.values.end();
  }
  [[nodiscard]] bool is_wild(const CurveView& curve) const;
};

/// Outliers are normal with a variance that is one of these multiples of the point's own, from a heavy tail to a code.
constexpr std::size_t kOutlierRungs = 24;
inline double outlier_rung(std::size_t rung) {
  return 10 * std::ldexp(1.0, 2 * static_cast<int>(rung));
}

}  // namespace bfda
