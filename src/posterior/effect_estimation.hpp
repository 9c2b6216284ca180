// The covariates' term through the stages of a fit.
#pragma once

#include "posterior/fit_state.hpp"
#include "selection/settings.hpp"

namespace bfda {

/// A stationary Matern kernel with a fixed weight. Long curves on a grid keep their own estimator, which is quicker.
PriorSettings starting_settings(const DataSummary& data, PriorSettings options);
/// A quick first model, under those settings unless the curves are very long.
WhitenedPrior starting_model(const DataSummary& data, const PriorSettings& options, const Control& control);

/// Centres the covariates, with no effects yet. Throws InputError for covariates that cannot be used.
FixedEffects begin_effects(Variables covariates, const Curves& data);

/// Estimates them under the prior's first guess of the population. The points have the weights that the prior's model
/// gives them, with any effects that it has already. For `iterations`, see EffectEquations.
FixedEffects estimate_effects(const WhitenedPrior& prior, const Curves& data, FixedEffects effects,
                              const Control& control, int iterations = 0, const SubjectCurves* subjects = nullptr);

/// Selects the model for curves with covariates, and estimates its effects. A stationary Matern process, which takes
/// the effects for variation between the curves, gives the offsets under which the model is selected.
WhitenedPrior choose_model_with_effects(const Curves& curves, const DataSummary& data, const GridSettings& grids,
                                        const FixedEffects& unestimated, const PriorSettings& options,
                                        const Control& control);

/// Divides the covariance of a model that took the curves as independent, and estimates any effects anew under that.
WhitenedPrior choose_levels(WhitenedPrior selected, const SubjectCurves& subjects, const DataSummary& data,
                            const PriorSettings& options, const Control& control);

}  // namespace bfda
