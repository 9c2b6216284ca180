// Expectation propagation for one unit, which is a subject or a lone curve, by dense matrices among its points.
#pragma once

#include "model/unit_covariance.hpp"

namespace bfda {

/// A population, and some directions in which it may change. All are in the coefficients of the model's splines.
struct UnitPrior {
  UnitCovariance covariance;
  Vector mean;
  Matrix mean_directions;
  std::vector<Matrix> directions;  // of each level's covariance, from the outer one; as many as the mean's
  Matrix between_root;             // with subjects
};

/// Calls `visit(k, l)` for each entry of a lower triangle.
void for_each_pair(Index size, const auto& visit) {
  for (Index k = 0; k < size; ++k) {
    for (Index l = 0; l <= k; ++l) visit(k, l);
  }
}

/// The coefficients of the mean's directions, and then for each level the lower triangle of a symmetric E by which its
/// covariance gains F E F', for its directions F.
inline Index response_size(Index directions, Index levels) {
  return directions + levels * directions * (directions + 1) / 2;
}

/// The Hessian in those of the unit's log marginal likelihood with renewed sites, less that with fixed ones. `curves`
/// has each of the unit's, with its values as they were given.
Matrix site_response(const Model& model, const UnitPrior& prior, std::span<const CurveRange> curves);

/// The gradient in them of what expectation propagation misses of the unit's log marginal likelihood. It is left at
/// zero beyond the first few directions.
Vector evidence_error_slope(const Model& model, const UnitPrior& prior, std::span<const CurveRange> curves);

}  // namespace bfda
