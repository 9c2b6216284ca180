// The formulas of the curves' checks and summaries that the host and the GPU share.
#pragma once

#include <cmath>

#include "common/random.hpp"

namespace bfda {

/// The fit test counts the standardised residuals above each quartile of N(0, 1).
constexpr int kQuartiles = 3;

BFDA_PORTABLE constexpr double normal_quartile(int which) {
  return (which - 1) * 0.6744897501960817;
}

/// Of a curve's draw under a population, for the fit test. Its item is the curve.
BFDA_PORTABLE Address residual_address(std::uint64_t seed, std::size_t population) {
  return {seed, 0, static_cast<std::uint32_t>(population), Purpose::residual};
}

/// Of the prior draws of a curve's fixed directions and then of its noise, for the same. Its item is the population.
BFDA_PORTABLE Address residual_noise_address(std::uint64_t seed, std::size_t curve) {
  return {seed, 1, static_cast<std::uint32_t>(curve), Purpose::residual};
}

/// Had a curve no share in the fixed covariance, it would be 1 / (1 - leverage) as far out. That does not hold for its
/// noise, unless the covariance was learned with the noise in it and there are no more points than splines.
struct LeverageCorrection {
  double leverage;
  bool with_noise;

  /// The factor on a curve's residuals.
  [[nodiscard]] BFDA_PORTABLE double of_whole(long points, long splines) const {
    return points <= splines && with_noise ? 1 / (1 - leverage) : 1;
  }
  /// How many times to add the part of them that the fixed directions follow.
  [[nodiscard]] BFDA_PORTABLE double of_followed(long points, long splines) const {
    return points > splines ? leverage / (1 - leverage) : 0;
  }
};

/// How a curve's own share is taken out of the population that predicts its points. Its fitted deviation f has the
/// shares f / n in the mean and f f' / d in the covariance. Without the latter, the points' precision W gains
/// W f f' W / (d - f' W f), by Sherman and Morrison's formula.
struct OwnShare {
  double curves;    // n
  double divisor;   // d
  double leverage;  // if positive, it sets d for each curve

  /// 1 / (d - f' W f)
  [[nodiscard]] BFDA_PORTABLE double gain(double form) const {
    constexpr double kLeastKept = 0.01;  // the posterior means obey the bound that keeps this positive only roughly
    if (!std::isfinite(divisor)) return 0;
    const double own = leverage > 0 ? std::fmax(form, 1.0) / leverage : divisor;
    return 1 / std::fmax(own - form, kLeastKept * own);
  }
};

}  // namespace bfda
