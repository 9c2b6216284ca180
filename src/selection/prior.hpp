// The recipes for a model and its prior.
#pragma once

#include "model/sampling_prior.hpp"
#include "selection/division.hpp"
#include "selection/model_selector.hpp"

namespace bfda {

/// By the recipe that the options name.
WhitenedPrior choose_model(const DataSummary& data, const PriorSettings& options, const Control& control);

/// The same, with a dense covariance however long the curves are.
WhitenedPrior choose_dense_model(const DataSummary& data, const PriorSettings& options, const Control& control);

/// If the noise has this variance at weight 1, and the known errors say otherwise.
std::optional<std::string> known_errors_warning(const NormalNoise& noise, double variance);

/// The paper's recipe.
WhitenedPrior toolbox_prior(const DataSummary& data, const PriorSettings& options);

/// The prior that is centred on the selected model, whatever the data's units. `plain_data` are without that model's
/// weights.
WhitenedPrior automatic_prior(Selection selected, const DataSummary& plain_data, const PriorSettings& options,
                              const Control& control);

/// Its first step: gives the process a share of the pilot's covariance, if the options ask for that kernel.
void apply_pilot_kernel(const PriorSettings& options, SelectedModel& selected);
/// Its last step.
WhitenedPrior prior_around(const SelectedModel& selected, const Division& division, const PriorSettings& options);

}  // namespace bfda
