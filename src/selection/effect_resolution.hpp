#pragma once

#include "model/fixed_effects.hpp"
#include "selection/selected_model.hpp"

namespace bfda {

/// The curves may need fewer splines than their covariates' effects do, and what the splines miss of those would pass
/// for noise. So the gaps between the process's sites are halved wherever that matters. `scatter` is the covariates'
/// covariance.
void resolve_effects(const FixedEffects& effects, const Matrix& scatter, SelectedModel& selected);

}  // namespace bfda
