// Errors of the model itself. No point informs them, so they only add to the variance of a band.
#pragma once

#include "model/gaussian_term.hpp"
#include "model/profile.hpp"

namespace bfda {

/// The error of the estimated prior mean, as far as the sampled directions cannot correct it.
struct MeanError final : GaussianTerm {
  BandedMatrix covariance;  // of its spline coefficients

  explicit MeanError(BandedMatrix band) : covariance(std::move(band)) {}

  [[nodiscard]] double mean_variance(const BasisRow& row) const override { return std::max(0.0, row.form(covariance)); }
};

/// What no spline through the sites can follow: a Brownian bridge in each gap, with the variance 4 x (1 - x) v at the
/// share x of the way.
struct InterpolationError final : GaussianTerm {
  std::vector<double> sites, midway;  // v for each gap

  InterpolationError(std::vector<double> its_sites, std::vector<double> variances)
      : sites(std::move(its_sites)), midway(std::move(variances)) {}

  [[nodiscard]] double curve_variance(const BasisRow& row, const Marginal& /*curve*/) const override {
    if (!(row.time > sites.front() && row.time < sites.back())) return 0;
    const auto gap = std::ranges::upper_bound(sites, row.time) - sites.begin() - 1;
    const double x = (row.time - sites[gap]) / (sites[gap + 1] - sites[gap]);
    return 4 * x * (1 - x) * midway[gap];
  }
  /// Curves on a grid are seen at the sites. A periodic basis has its first site twice, and so gives no grid.
  [[nodiscard]] std::optional<NoiseGrid> grid(const SplineBasis& basis, const Profile& noise_by_time) const {
    if (basis.periodic()) return std::nullopt;
    return NoiseGrid{sites, as_vector(sites).unaryExpr(std::cref(noise_by_time))};
  }
};

/// The noise is vague if it could as well be so many times larger.
constexpr double kVagueNoise = 1.5;

/// A noise variance as a function of the time and of the curve's level.
struct NoiseFunction {
  double variance;
  Profile by_time, by_level;

  [[nodiscard]] double operator()(double time, double level) const {
    return variance * by_time(time) * by_level(level);
  }
};

/// Noise that the curves followed as if it were detail. Were the noise variance v_max and not v, the variance of a fit
/// with the leverage h would be larger by h^2 (v_max - v), and h is about Var(f) / v.
struct NoiseUncertainty final : GaussianTerm {
  double ceiling;                      // the largest constant variance that explains the data nearly as well
  std::optional<NoiseFunction> rival;  // heteroscedastic noise that does so too

  NoiseUncertainty(double largest, std::optional<NoiseFunction> function)
      : ceiling(largest), rival(std::move(function)) {}

  [[nodiscard]] double curve_variance(const BasisRow& row, const Marginal& curve) const override {
    if (row.is_derivative()) return 0;
    const double largest = rival ? std::max(ceiling, (*rival)(row.time, curve.mean)) : ceiling;
    const double leverage = std::min(1.0, curve.variance / curve.noise_variance);
    return leverage * leverage * std::max(0.0, largest - curve.noise_variance);
  }
};

}  // namespace bfda
