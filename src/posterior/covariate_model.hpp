#pragma once

#include <bfda/control.hpp>

#include "model/sampling_prior.hpp"
#include "selection/settings.hpp"

namespace bfda {

/// Selects the model for curves with covariates, and estimates its effects. A quick pilot model, which takes the
/// effects for variation between the curves, gives the offsets under which the model is selected.
WhitenedPrior choose_model_with_effects(const Curves& curves, const DataSummary& data, const GridSettings& grids,
                                        const FixedEffects& unestimated, const PriorSettings& options,
                                        const Control& control);

}  // namespace bfda
