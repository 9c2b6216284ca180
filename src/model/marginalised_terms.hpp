#pragma once

#include "model/profile.hpp"
#include "model/spline_gaussian.hpp"

namespace bfda {

/// The noise is vague if it could as well be so many times larger.
constexpr double kVagueNoise = 1.5;

/// Noise that varies, and that would explain the data as well as the curves' own detail, which was preferred.
struct PossibleNoise {
  double variance = 0;
  Profile by_time, by_level;
};

/// The directions of long curves beyond the leading ones. Their covariance is learned before sampling and then fixed,
/// and they are integrated out of each curve exactly: to the sampler they are noise that is correlated.
struct FixedDirections {
  SplineGaussian gaussian;  // without a mean, and over the noise variance
  double curves = 1;        // that its covariance rests on
  double leverage = 0;      // a fitted curve's share in the variance along itself
};

/// What the sampled coordinates leave out of a curve. It is fixed before sampling, and is in the data's units. Each
/// part may be empty.
struct MarginalisedTerms {
  /// The variances of independent spline coefficients that each curve has of its own, over the noise variance. To the
  /// sampler they are more noise, and a curve's summary gives them back to the curve.
  Vector fine;
  /// The covariance of the prior mean's coefficients, as far as the sampler cannot correct their error.
  BandedMatrix mean_error;
  /// What no spline through the sites can follow has these variances midway between them, and none at them.
  std::vector<double> sites, between;
  /// The largest noise variance that the data allow. Where curves follow their points, bands allow for it.
  double noise_ceiling = 0;
  PossibleNoise possible;  // they allow for this too
  FixedDirections fixed;   // takes the place of `fine`

  [[nodiscard]] bool has_fixed_directions() const { return !fixed.gaussian.empty(); }
  /// Lets a distribution share its work among curves, if they are on a grid that the fixed part was learned on.
  void prepare(SplineGaussian& gaussian, const SplineBasis& basis, double noise_variance,
               const Profile& by_time) const {
    if (has_fixed_directions() && !sites.empty() && !basis.periodic())
      gaussian.expect_grid(basis, sites, noise_variance * as_vector(sites).unaryExpr(std::cref(by_time)));
  }

  [[nodiscard]] double largest_noise(double time, double level) const {
    return std::max(noise_ceiling, possible.variance * possible.by_time(time) * possible.by_level(level));
  }

  /// The noise variance over that of a point with this weight, once the fine coefficients are counted as noise.
  [[nodiscard]] double precision(const BasisRow& row, double weight) const {
    return fine.size() > 0 ? weight / (1 + weight * row.values.cwiseAbs2().dot(fine.segment<4>(row.first))) : weight;
  }
  [[nodiscard]] double mean_variance(const BasisRow& row) const {
    return mean_error.size() > 0 ? std::max(0.0, row.form(mean_error)) : 0;
  }
  /// The variance that a curve's points cannot reduce.
  [[nodiscard]] double variance(const BasisRow& row) const {
    if (sites.empty() || !(row.time > sites.front() && row.time < sites.back())) return mean_variance(row);
    const auto gap = std::ranges::upper_bound(sites, row.time) - sites.begin() - 1;
    const double x = (row.time - sites[gap]) / (sites[gap + 1] - sites[gap]);
    return mean_variance(row) + 4 * x * (1 - x) * between[gap];
  }
};

}  // namespace bfda
