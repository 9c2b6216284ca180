// Divides a model's covariance between and within subjects.
#pragma once

#include <bfda/control.hpp>

#include "data/subjects.hpp"
#include "model/sampling_prior.hpp"
#include "selection/settings.hpp"

namespace bfda {

/// Throws InputError unless the design lets both covariances be estimated.
void require_estimable(const SubjectCurves& subjects, const FixedEffects* effects);

/// `selected` took the curves as independent, and so has the sum of the two covariances. This keeps its splines, its
/// mean, its effects and its noise, and estimates a kernel and a covariance for each level. All processes must call it.
WhitenedPrior with_subject_levels(const WhitenedPrior& selected, const SubjectCurves& subjects, const DataSummary& data,
                                  const PriorSettings& options, const Control& control);

/// The result above has no rivals. These are those of `selected`, each divided in the same way.
std::vector<Rival> rivals_with_levels(const WhitenedPrior& selected, const SubjectCurves& subjects,
                                      const DataSummary& data, const PriorSettings& options, const Control& control);

}  // namespace bfda
