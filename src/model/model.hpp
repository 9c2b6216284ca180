#pragma once

#include "model/fixed_effects.hpp"
#include "model/marginalised_terms.hpp"
#include "model/noise_model.hpp"

namespace bfda {

/// A curve is f(t) = b(t)' (mean + unit * loadings * zeta) + effects + marginalised terms, in the data's units, and its
/// values are f plus noise. The engines sample zeta, whose prior kernel is the identity.
struct Model {
  Interval domain;
  SplineBasis basis;
  Vector mean;
  Matrix loadings;
  double unit = 1;
  double scale_unit = 1;  // the user's s over the engine's
  MarginalisedTerms marginalised;
  NoiseModel noise;
  std::optional<FixedEffects> effects;

  [[nodiscard]] int rank() const { return static_cast<int>(loadings.cols()); }
  /// Of a curve's points, with the fine coefficients counted as noise. `typical` is the variance at weight 1.
  [[nodiscard]] Vector noise_variances(const std::vector<BasisRow>& rows, const CurveView& curve,
                                       double typical) const {
    return Vector::NullaryExpr(std::ssize(rows),
                               [&](Index j) { return typical / marginalised.precision(rows[j], curve.weight(j)); });
  }
  /// A row per time, in the data's units.
  [[nodiscard]] Matrix features(std::span<const double> times) const { return unit * basis.evaluate(times, loadings); }
  [[nodiscard]] Vector prior_mean(std::span<const double> times) const { return basis.evaluate(times, mean); }
};

}  // namespace bfda
