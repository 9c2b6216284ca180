// Fits under a PointLikelihood, whose model is selected by turns with its sites. At a fixed point of expectation
// propagation, the marginal likelihood of the sites has the same gradient as that of the values (Seeger, 2005).
#pragma once

#include "posterior/fit_state.hpp"
#include "selection/settings.hpp"

namespace bfda {

/// Selects a model for the fit's present `data`, which have this summary.
using ModelChoice = std::function<WhitenedPrior(const DataSummary&, const PriorSettings&)>;

/// For the fit's `given` curves. Unless `is_structured`, `choose` adds neither effects nor subjects.
WhitenedPrior choose_with_sites(const GridSettings& grids, const PriorSettings& options, const ModelChoice& choose,
                                bool is_structured, const Control& control, FitState& fit);

/// Sets the sites that the sampler sees. They follow from the prior alone, so a resumed run has the same.
void set_sampled_sites(const WhitenedPrior& prior, const Control& control, FitState& fit);

/// As `adopt_draws`, after correcting the draws for those fixed sites. Then renews the dispersion and the sites under
/// the posterior mean.
void finish_with_sites(const WhitenedPrior& prior, Draws draws, bool every_draw, const DataSummary& data,
                       const Control& control, FitState& fit);

}  // namespace bfda
