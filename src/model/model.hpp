#pragma once

#include "model/marginalised_terms.hpp"
#include "model/noise_model.hpp"

namespace bfda {

/// The map between the data's units and the engines' coordinates:
/// curve(t) = basis(t)' (mean + unit * loadings * zeta), where the prior's kernel for zeta is the identity.
struct Model {
  Interval domain;
  SplineBasis basis;
  Vector mean;
  Matrix loadings;
  double unit = 1;
  double scale_unit = 1;  // the user's s over the engine's
  MarginalisedTerms marginalised;
  NoiseModel noise;

  [[nodiscard]] int rank() const { return static_cast<int>(loadings.cols()); }
  /// A row per time, in the data's units.
  [[nodiscard]] Matrix features(std::span<const double> times) const { return unit * basis.evaluate(times, loadings); }
  [[nodiscard]] Vector prior_mean(std::span<const double> times) const { return basis.evaluate(times, mean); }
};

}  // namespace bfda
