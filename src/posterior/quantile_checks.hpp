// The checks of a fit under a PointLikelihood. A point's randomised quantile residual (Dunn and Smyth, 1996) is taken
// under its leave-one-out prediction, and is standard normal under the model.
#pragma once

#include "posterior/checks.hpp"
#include "posterior/propagation.hpp"

namespace bfda {

/// As `check_fit`, and also sets the fit's `p_values`.
void check_quantile_residuals(const Control& control, FitState& fit);

/// Any warning of extreme values under a first model. A freer kernel can give a single one a variance of its own.
std::vector<std::string> screen_values(const FitState& plug_in, const CurveMask& mask, const Control& control);

/// For each point of these fitted curves in turn.
std::vector<double> quantile_residuals(const FitState& fit, std::span<const std::size_t> curves);

/// As `check_new_curves`.
std::vector<std::string> warn_of_unlikely_new_curves(const FitState& fit, const NextBatch& next,
                                                     const Control& control);

}  // namespace bfda
