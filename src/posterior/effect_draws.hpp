#pragma once

#include "posterior/fit_state.hpp"

namespace bfda {

/// Finishes a fit that was conditional on its estimated effects: draws those given its populations, or given each
/// group's own covariance where groups differ in spread. Without subjects it also scales the populations' covariances
/// by n / (n - p), as restricted maximum likelihood would. With them, the sampler has allowed for the effects.
void draw_effects(FitState& fit, const Control& control);

}  // namespace bfda
