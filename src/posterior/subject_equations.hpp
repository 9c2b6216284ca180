#pragma once

#include <bfda/control.hpp>

#include "condition/subject_batch.hpp"

namespace bfda {

/// What integrating the subjects' curves out takes from the EffectEquations that hold given them: [Z z]' Q^-1 [Z z],
/// summed over this process's subjects, in its lower triangle. For a subject's rows F and the effects' `directions` D,
///
///   Q = precision + sum_j F B' W B F',   Z = sum_j x_j' (x) F B' W B D',   z = sum_j F B' W r.
///
/// x is `coding` times [1; the centred covariates].
Matrix absorbed_by_subjects(const SubjectCurves& subjects, const Model& model, const UnitCovariance& unit,
                            const dense::Panel& directions, const Matrix& coding, const Control& control);

}  // namespace bfda
