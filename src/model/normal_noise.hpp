#pragma once

#include "data/time_bins.hpp"
#include "model/noise_parts.hpp"
#include "model/observation_model.hpp"
#include "model/profile.hpp"

namespace bfda {

/// Independent normal noise of one variance. A new curve may still bring known errors.
struct ConstantNoise final : ObservationModel {
  double variance;

  explicit ConstantNoise(double of_points) : variance(of_points) {}

  [[nodiscard]] std::string name() const override { return "constant"; }
  [[nodiscard]] WorkingData linearise(const CurveView& curve, const Cavities& cavities) const override;
  [[nodiscard]] bool is_identity() const override { return true; }
  [[nodiscard]] bool varies() const override { return false; }
};

/// Outliers are normal with a variance that is one of these multiples of the point's own, from a heavy tail to a code.
constexpr std::size_t kOutlierComponents = 24;
inline double outlier_inflation(std::size_t component) {
  return 10 * std::ldexp(1.0, 2 * static_cast<int>(component));
}

/// Ordinary errors that lie the time d apart have the correlation share * exp(-d / range). On even times that is an
/// AR(1) process plus white noise.
struct Autocorrelation {
  /// Of the domain. Variation with a longer range is a curve's own course, not noise.
  static constexpr double kLongestRange = 0.1;

  double range, share;
};

/// Heteroscedastic and contaminated normal noise, in the data's units. Point j of curve i has the variance
///
///   variance * (sd_ij / typical_sd)^2 * by_time(t_ij) * by_level(f_i(t_ij)) * exp(u_i),   u_i ~ N(0, curve_spread^2),
///
/// which is multiplied by `outlier_inflation(k)` with the probability `outlier_shares[k]`. If the errors are
/// correlated, an outlier adds white noise, so that it is the variance given the other errors that is multiplied.
struct NormalNoise : ObservationModel {
  double variance = 1;
  std::optional<double> typical_sd;  // if the errors are known
  Profile by_time, by_level;
  double curve_spread = 0;
  std::vector<double> outlier_shares;
  std::optional<Autocorrelation> correlation;
  std::optional<double> step;      // to which the values were rounded. No variance is below that of the rounding
  std::optional<Interval> period;  // into which times are folded
  /// If each curve has a Volatility of its own, its prior's degrees of freedom. It is found together with the weights,
  /// since a peak and an outlier compete for the same points.
  std::optional<double> volatility_degrees;

  // Whole curves that are not from the population.
  double constant_from = INFINITY;         // a curve of so many equal values is exactly constant
  std::optional<RobustEnvelope> envelope;  // a curve far outside it is a gross outlier

  [[nodiscard]] std::string name() const override;
  [[nodiscard]] WorkingData linearise(const CurveView& curve, const Cavities& cavities) const override;
  [[nodiscard]] bool is_identity() const override {
    return !varies() && !step && std::isinf(constant_from) && !envelope && !volatility_degrees;
  }
  [[nodiscard]] bool varies() const override { return typical_sd || correlation || parts().any(); }
  [[nodiscard]] bool has_known_errors() const override { return typical_sd.has_value(); }
  [[nodiscard]] bool is_correlated() const override { return correlation.has_value(); }
  [[nodiscard]] std::optional<double> rounding() const override { return step; }
  [[nodiscard]] double tail_probability(double error, double ordinary, double noise_variance) const override;

  [[nodiscard]] NoiseParts parts() const {
    return {.robust = !outlier_shares.empty(),
            .by_curve = curve_spread > 0,
            .by_time = !by_time.knots.empty(),
            .by_level = !by_level.knots.empty()};
  }
  [[nodiscard]] double least_variance() const { return step ? rounding_variance(*step) : 0; }
  [[nodiscard]] bool is_constant(const CurveView& curve) const {
    return static_cast<double>(curve.values.size()) >= constant_from &&
           std::ranges::adjacent_find(curve.values, std::not_equal_to<>()) == curve.values.end();
  }
  [[nodiscard]] bool is_gross_outlier(const CurveView& curve) const {
    return envelope && curve.times.size() > 2 && envelope->distance(curve, period) > kGrossOutlierDistance;
  }
};

}  // namespace bfda
