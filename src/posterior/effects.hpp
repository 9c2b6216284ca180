// Covariates in the model: the curves without their effects, and the summaries of those.
#pragma once

#include "posterior/curves.hpp"

namespace bfda {

/// The curves from `first` on, less their covariates' effects.
Curves without_effects(const Curves& curves, const FixedEffects& effects, const SplineBasis& basis,
                       std::size_t first = 0, std::size_t count = SIZE_MAX);

/// The same fit as one without covariates, of such curves.
FitState without_effects(const FitState& fit);

/// Takes the effects off for `plain`, and gives them back to its results.
std::unique_ptr<CurveSmoother> with_effects(const FitState& fit, std::unique_ptr<CurveSmoother> plain);

/// The mean of curves with these covariates.
Band expected_curve(const FitState& fit, const Vector& covariates, std::span<const double> times, int derivative);

std::vector<Effect> summarise_effects(const FitState& fit);

}  // namespace bfda
