// The one pass over the data of a model with subjects.
#pragma once

#include <bfda/control.hpp>

#include "condition/subject_batch.hpp"

namespace bfda {

/// What the sampler needs. Its design has a constant, the subject terms and the curve terms, each of unit variance.
struct SubjectData {
  SubjectStatistics statistics;  // of the subjects that this process owns
  // Over all processes.
  DataTotals totals;
  double subjects = 0;
  Matrix gram_sum;
  Matrix subject_scatter, curve_scatter;  // of x: its subject terms over the subjects, and all of it over the curves

  /// Sets the last four from the statistics.
  void add_up();
};

SubjectData reduce_subjects(const SubjectCurves& all, const Model& model, const Control& control);

}  // namespace bfda
