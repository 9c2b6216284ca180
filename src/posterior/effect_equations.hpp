// The mean and the covariates' effects given a population, with the curves integrated out.
#pragma once

#include "posterior/fit_state.hpp"

namespace bfda {

/// Centres the covariates, with no effects yet. Throws InputError for covariates that cannot be used.
FixedEffects begin_effects(Variables covariates, const Curves& data);

/// Sets the estimates under the prior's first guess of the population. The points' weights are those that they have in
/// `rest`, which is the data less any earlier estimate of the effects.
void estimate_effects(const WhitenedPrior& prior, const Curves& data, const Curves& rest, FixedEffects& effects,
                      const Control& control);

/// Whether a model's splines can follow effects that were estimated with others.
bool can_follow(const SplineBasis& basis, const FixedEffects& effects, const SplineBasis& own_basis, Interval span);

/// Finishes a fit of the data less their estimated effects: draws those given its populations, and widens the
/// populations' covariances by what the estimates took from them.
void draw_effects(const Curves& data, FitState& fit, FixedEffects& effects, const Control& control);

}  // namespace bfda
