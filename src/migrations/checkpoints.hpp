// What older checkpoints lack, rebuilt as the release that wrote them would have chosen it.
#pragma once

#include <bfda/control.hpp>

#include "sampler/route.hpp"
#include "selection/settings.hpp"

namespace bfda::migrations {

/// Format 1 holds only the chains.
Plan first_release_plan(const DataSummary& data, PriorSettings options, const Control& control);

/// Format 2 lacks the covariates' effects. They were first estimated under the model that is selected without them.
void add_effects(WhitenedPrior& prior, const Curves& curves, const DataSummary& data, const FixedEffects& unestimated,
                 const PriorSettings& options, const Control& control);

/// The `saved` options of a checkpoint, with those that are newer than it. Each of these must `now` be at its default,
/// or do what was done before it existed.
std::string with_later_options(std::string saved, const std::string& now);

}  // namespace bfda::migrations
