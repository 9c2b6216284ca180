// The covariates' term through the stages of a fit.
#pragma once

#include "posterior/fit_state.hpp"
#include "selection/settings.hpp"

namespace bfda {

/// Centres the covariates, with no effects yet. Throws InputError for covariates that cannot be used.
FixedEffects begin_effects(Variables covariates, const Curves& data);

/// Estimates them under the prior's first guess of the population. The points have the weights that the prior's model
/// gives them, with any effects that it has already. For `iterations`, see EffectEquations.
FixedEffects estimate_effects(const WhitenedPrior& prior, const Curves& data, FixedEffects effects,
                              const Control& control, int iterations = 0);

/// Selects the model for curves with covariates, and estimates its effects. A stationary Matern process, which takes
/// the effects for variation between the curves, gives the offsets under which the model is selected.
WhitenedPrior choose_model_with_effects(const Curves& curves, const DataSummary& data, const GridSettings& grids,
                                        const FixedEffects& unestimated, const PriorSettings& options,
                                        const Control& control);

/// Finishes a fit that was conditional on its estimated effects: draws those given its populations, and scales the
/// populations' covariances by n / (n - p), as restricted maximum likelihood would.
void draw_effects(FitState& fit, const Control& control);

}  // namespace bfda
