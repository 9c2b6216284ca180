// The covariates' term in the curves' summaries, and its own.
#pragma once

#include "posterior/curves.hpp"

namespace bfda {

/// Adds the effects of any covariates, and their uncertainty, to the curves of a smoother that sees them as offsets.
std::unique_ptr<CurveSmoother> with_effects(const FitState& fit, std::unique_ptr<CurveSmoother> plain);

/// The mean of curves with these covariates.
Band expected_curve(const FitState& fit, const Vector& covariates, std::span<const double> times, int derivative);

std::vector<Effect> summarise_effects(const FitState& fit);

}  // namespace bfda
