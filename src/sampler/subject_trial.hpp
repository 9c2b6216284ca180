// A made-up problem with subjects, on which one engine is checked against another.
#pragma once

#include "sampler/comparison.hpp"
#include "sampler/subject_gibbs.hpp"

namespace bfda {

/// Subjects with so many curves each, and a covariate of each kind. Every other curve has one common G.
SubjectStatistics trial_subjects(int rank, const std::vector<int>& sizes);

/// The largest relative error among the parts of the sums, for two chains.
StepError compare_subject_pass(const Backend& candidate, const Backend& standard, const SubjectStatistics& data);

}  // namespace bfda
