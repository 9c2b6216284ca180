#pragma once

#include "model/sampling_prior.hpp"
#include "selection/prior.hpp"

namespace bfda {

/// Drops the directions without prior variance, and orders the others by how much a curve tells about them.
WhitenedPrior whiten(const Prior& prior, const DataSummary& data);

/// The same, with the settings that the summary lists.
WhitenedPrior whiten_for_sampling(const Prior& prior, const DataSummary& data, PriorRecipe recipe);

/// By the recipe that the options name.
WhitenedPrior choose_model(const DataSummary& data, const PriorSettings& options, const Control& control);

}  // namespace bfda
