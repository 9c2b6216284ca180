// One step of expectation propagation at one point (Minka, 2001).
#pragma once

#include <array>

#include <numbers>
#include "model/point_likelihood.hpp"

namespace bfda {

/// The trapezoid rule for a log-concave density, which converges geometrically in the step. From `centre`, which must
/// be near the mode, it calls `visit(x, density over that at the centre)` on either side until the log density has
/// fallen by `tail`. Returns the log density at the centre.
double walk_nodes(double centre, double step, double tail, const auto& log_density, const auto& visit) {
  constexpr int kMostNodes = 2000;
  const double first = log_density(centre);
  visit(centre, 1.0);
  for (const double side : {-step, step}) {
    double log = 0;
    for (int node = 1; log > -tail && node < kMostNodes; ++node) {
      log = log_density(centre + node * side) - first;
      visit(centre + node * side, std::exp(log));
    }
  }
  return first;
}

/// The product of a cavity distribution and a likelihood.
struct Tilted : Normal {
  double log_evidence = 0;  // the log of its integral
  double skewness = 0, kurtosis = 3;
};

/// A normal pseudo-observation: exp(shift f - precision f^2 / 2).
struct Site {
  double precision = 0, shift = 0;

  [[nodiscard]] double value() const { return shift / precision; }
  /// The marginal without this site. Its precision is kept above what rounding and approximations could take away.
  [[nodiscard]] Normal cavity(Normal marginal) const {
    constexpr double kLeastShare = 1e-4;
    const double variance = marginal.variance / std::max(1 - precision * marginal.variance, kLeastShare);
    return {marginal.mean + variance * (precision * marginal.mean - shift), variance};
  }
  /// The site that gives the cavity the tilted mean and variance. A point that says nothing keeps a trace of precision,
  /// so that it has a value. One that pulls the mean keeps enough for that value to lie within a few of its errors: a
  /// site without curvature would reward any variance of the curves.
  static Site matching(Normal tilted, Normal cavity, const PointLikelihood& likelihood) {
    const double most_square = likelihood.is_log_concave() ? 50 : 10;
    constexpr double kLeastShare = 1e-6;
    const double pull = (tilted.mean - cavity.mean) / cavity.variance;
    const double precision =
        std::max({1 / tilted.variance - 1 / cavity.variance, kLeastShare / cavity.variance, pull * pull / most_square});
    return {precision, precision * tilted.mean + pull};
  }
};

/// Moves a guess of a log-concave density's mean and variance by Newton's method, until it is within a standard
/// deviation of the mode.
Normal near_mode(Normal guess, const auto& log_density) {
  constexpr int kMostSteps = 200;
  constexpr double kLongestStride = 1e3, kTooWide = 2, kTooNarrow = 0.1;
  double stride = 2;  // in standard deviations
  for (int step = 0; step < kMostSteps; ++step) {
    const double sd = std::sqrt(guess.variance), middle = log_density(guess.mean);
    const double left = log_density(guess.mean - sd), right = log_density(guess.mean + sd);
    const double slope = (right - left) / 2, curvature = 2 * middle - left - right;
    if (middle >= std::max(left, right) - 0.5) {
      if (curvature < kTooWide && curvature > kTooNarrow) return guess;
      guess.variance /= std::clamp(curvature, 1.0 / 16, 16.0);
      continue;
    }
    double move = std::clamp(slope / std::max(curvature, 1e-9), -stride, stride);
    if (std::abs(move) < 1) move = std::copysign(1.0, slope);
    if (log_density(guess.mean + move * sd) > middle) {
      guess.mean += move * sd;
      stride = std::min(2 * stride, kLongestStride);
    } else {
      stride = std::max(1.0, std::abs(move) / 4);
    }
  }
  return guess;
}

/// By quadrature around the tilted distribution itself, since a cavity can be far wider than a count's likelihood.
/// `guess` is the present marginal, and `resolution` as in PointLikelihood.
Tilted tilt(Normal cavity, Normal guess, double resolution, const auto& log_likelihood) {
  constexpr double kTail = 17, kMostNodesPerSd = 12;
  const auto log_density = [&](double f) {
    return log_likelihood(f) - (f - cavity.mean) * (f - cavity.mean) / (2 * cavity.variance);
  };
  guess = near_mode(guess, log_density);
  // The density may fall steeply on one side, and as slowly as the cavity on the other.
  const double sd = std::sqrt(guess.variance);
  const double step = std::min(sd, std::max(resolution, sd / kMostNodesPerSd));
  std::array<double, 5> sums{};
  const double peak = walk_nodes(guess.mean, step, kTail, log_density, [&](double f, double weight) {
    for (double& sum : sums) {
      sum += weight;
      weight *= f - guess.mean;
    }
  });
  const double m = sums[1] / sums[0], m2 = sums[2] / sums[0], m3 = sums[3] / sums[0], m4 = sums[4] / sums[0];
  const double variance = m2 - m * m;
  return {{guess.mean + m, variance},
          peak + std::log(step * sums[0] / std::sqrt(2 * std::numbers::pi * cavity.variance)),
          (m3 - 3 * m * m2 + 2 * m * m * m) / (variance * std::sqrt(variance)),
          (m4 - 4 * m * m3 + 6 * m * m * m2 - 3 * m * m * m * m) / (variance * variance)};
}

inline Tilted tilt(Normal cavity, Normal guess, const PointLikelihood& likelihood, const Datum& datum) {
  return tilt(cavity, guess, likelihood.resolution(datum), [&](double f) { return likelihood.log_density(datum, f); });
}

}  // namespace bfda
