// The posteriors of curves and of subjects' curves, under a model with subjects.
#pragma once

#include "posterior/curves.hpp"

namespace bfda {

/// For the fitted curves, or for new ones, which borrow from any fitted curves of their subjects.
std::unique_ptr<CurveSmoother> make_subject_smoother(const FitState& fit, const Curves& curves);

/// The subjects of those curves that this process owns, in order.
std::vector<std::string> subject_names(const FitState& fit, const Curves& curves);

/// Visits one part of each curve's departure from its mean, on threads. For the part between subjects it visits those,
/// with their places as indices.
void visit_departures(const FitState& fit, const Curves& curves, CovariancePart part, const Control& control,
                      const CurveVisitor& visit);

/// The fitted subjects' curves on the grid: the mean, plus the effects of the covariates that belong to subjects, plus
/// each one's departure. The other covariates are zero.
Band subject_bands(const FitState& fit, const Control& control);

}  // namespace bfda
