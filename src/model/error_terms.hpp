// Errors of the model itself. No point informs them, so they only add to the variance of a band.
#pragma once

#include "basis/products.hpp"
#include "model/gaussian_term.hpp"
#include "model/profile.hpp"

namespace bfda {

/// The error of the estimated prior mean, as far as the sampled directions cannot correct it.
struct MeanError final : GaussianTerm {
  BandedMatrix covariance;  // of its spline coefficients

  explicit MeanError(BandedMatrix band) : covariance(std::move(band)) {}

  [[nodiscard]] double mean_variance(const BasisRow& row) const override { return std::max(0.0, row.form(covariance)); }
  [[nodiscard]] Matrix curve_root(const std::vector<BasisRow>& rows) const override;
};

/// What no spline through the sites can follow: a Brownian bridge in each gap, with the variance 4 x (1 - x) v at the
/// share x of the way. It has no slope, so derivatives are those of the spline.
struct InterpolationError final : GaussianTerm {
  std::vector<double> sites, midway;  // v for each gap

  InterpolationError(std::vector<double> its_sites, std::vector<double> variances)
      : sites(std::move(its_sites)), midway(std::move(variances)) {}

  [[nodiscard]] double curve_variance(const BasisRow& row, const Marginal& curve) const override;
  [[nodiscard]] Matrix curve_root(const std::vector<BasisRow>& rows) const override;
  /// Curves on a grid are seen at the sites. A periodic basis has its first site twice, and so gives no grid.
  [[nodiscard]] std::optional<NoiseGrid> grid(const SplineBasis& basis, const Profile& noise_by_time) const {
    if (basis.periodic()) return std::nullopt;
    return NoiseGrid{sites, as_vector(sites).unaryExpr(std::cref(noise_by_time))};
  }
};

/// Under noise by level the weights take the factor g at the curve's estimate. By Jensen's inequality E g(f) is larger,
/// and a two-point rule at f = mean +- sqrt(2 variance) estimates the excess.
struct LevelError final : GaussianTerm {
  Profile by_level;

  explicit LevelError(Profile of_noise) : by_level(std::move(of_noise)) {}

  [[nodiscard]] double curve_variance(const BasisRow& row, const Marginal& curve) const override;
};

}  // namespace bfda
