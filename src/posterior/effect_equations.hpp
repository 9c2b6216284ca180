// The mean and the covariates' effects given a population, with the curves integrated out.
#pragma once

#include "posterior/fit_state.hpp"

namespace bfda {

/// Centres the covariates, with no effects yet. Throws InputError for covariates that cannot be used.
FixedEffects begin_effects(Variables covariates, const Curves& data);

/// Estimates them under the prior's first guess of the population. The points have the weights that the prior's model
/// gives them, with any effects that it has already.
FixedEffects estimate_effects(const WhitenedPrior& prior, const Curves& data, FixedEffects effects,
                              const Control& control);

/// Whether these splines can represent the effects to within half a standard error.
bool can_follow(const SplineBasis& basis, const FixedEffects& effects, Interval span);

/// Finishes a fit that was conditional on its estimated effects: draws those given its populations, and scales the
/// populations' covariances by n / (n - p), as restricted maximum likelihood would.
void draw_effects(FitState& fit, const Control& control);

}  // namespace bfda
