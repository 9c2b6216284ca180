// Whether the curves on which each effect rests bear out its band.
#pragma once

#include "condition/subject_batch.hpp"

namespace bfda {

/// Widens the `errors`, which are in the coordinates of the design, of an effect whose curves vary clearly more than
/// the others, and warns of that and of an effect that rests on one curve or on curves that were set aside. `design`
/// has a column per curve, with a constant before the covariates. `departures` are the curves' squared sizes, and NaN
/// for one that was set aside.
void check_effects(const Matrix& design, const Vector& departures, const DesignCells& cells,
                   const std::vector<std::string>& terms, Matrix& errors, std::vector<std::string>& warnings);

/// Warns of effects between subjects that rest on very few of them.
void check_subject_effects(const SubjectCurves& subjects, const FixedEffects& effects,
                           std::vector<std::string>& warnings);

}  // namespace bfda
