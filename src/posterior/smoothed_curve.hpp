// One curve's posterior: a mixture of Gaussian processes, one for each model that has a share in it.
#pragma once

#include "common/random.hpp"
#include "posterior/data_scale.hpp"

namespace bfda {

/// A curve less its covariates' effects, as a spline under one model.
struct CurveComponent {
  double weight = 1;
  const SplineBasis* basis = nullptr;
  Vector coefficients;
  BandedMatrix band;  // of their covariance: enough for the variance at any one time
  /// W C W', for weights with a column per basis function and the whole covariance C of the coefficients.
  std::function<Matrix(const Matrix&)> covariance_of;
  std::span<const std::shared_ptr<const GaussianTerm>> terms;  // of its model, for the errors that no point informs
  double noise_variance = 0;                                   // of a typical point

  /// With those errors, and with this mean and variance of the effects.
  [[nodiscard]] Marginal marginal(const BasisRow& row, double shift, double variance) const;
};

/// What a curve's covariates add to it, in the coefficients of the model's basis. An error d in that moves the curve by
/// `reach` d, and the curve less its effects by -`absorbed` d.
struct CurveEffects {
  Vector shift;
  Matrix variance;  // of d; without any rows if that is negligible
  Matrix reach, absorbed;
  BandedMatrix band;  // of reach Var(d) reach'

  [[nodiscard]] bool is_uncertain() const { return variance.size() > 0; }
};

/// Its own members are the component under the sampled model. It lives only during the call that receives it.
struct SmoothedCurve : CurveComponent {
  std::size_t index = 0;
  std::span<const CurveComponent> others;
  const CurveEffects* effects = nullptr;
  bool is_alone = true;  // smoothed by itself and from its values, so that its spline has any effects in it already
  double p_value = 1;
  Matrix residuals;                    // of the fit test: standardised, with a column per draw
  const WorkingData* noise = nullptr;  // of each point; null for `css`
  Link link = Link::identity;          // through whose inverse `at` goes. All else is on the link's scale

  [[nodiscard]] double noise_sd(std::size_t point) const {
    return std::sqrt(noise_variance * (noise != nullptr ? noise->factor(point) : 1));
  }
  [[nodiscard]] double outlier(std::size_t point) const { return noise != nullptr ? noise->outlier(point) : 0; }

  [[nodiscard]] std::size_t components() const { return 1 + others.size(); }
  [[nodiscard]] const CurveComponent& component(std::size_t k) const { return k == 0 ? *this : others[k - 1]; }

  /// The whole curve's posterior, at a row of `basis`.
  [[nodiscard]] NormalMixture distribution(const BasisRow& row) const;
  /// `width` is the half-width of a normal distribution's band, in standard deviations.
  [[nodiscard]] Estimate at(const BasisRow& row, double width) const {
    return link == Link::identity ? distribution(row).estimate(width) : transformed(row, width);
  }
  [[nodiscard]] Vector means(std::span<const double> times, int derivative = 0) const;
  /// Joint draws of the whole curve at the times, a column each.
  [[nodiscard]] Matrix draw(std::span<const double> times, int derivative, Index count, const Address& address) const;

 private:
  [[nodiscard]] Estimate transformed(const BasisRow& row, double width) const;
  [[nodiscard]] bool adds_effects() const { return effects != nullptr && !is_alone; }
};

}  // namespace bfda
