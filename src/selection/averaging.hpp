// From scored trials to a mixture of a few models.
#pragma once

#include "model/rival.hpp"
#include "selection/score.hpp"

namespace bfda {

struct WeightedModel : Trial {
  double weight = 0;
};

/// Its own members are the best candidate, which is the one to sample.
struct Selection : SelectedModel {
  std::vector<WeightedModel> rivals;
  std::vector<CandidateModel> candidates;  // all that were compared, from the best
  std::optional<std::string> warning;
};

/// Keeps the best trial of each kernel family and kind of noise, and spreads its weight over its noise's ridge.
/// Candidates that give nearly the same curves are then merged, so that few rivals are left.
Selection average_trials(std::vector<ScoredTrial> trials, const Scorer& scorer, const PriorSettings& options,
                         const Control& control);

/// In the data's units.
Rival to_rival(const WeightedModel& model);

}  // namespace bfda
