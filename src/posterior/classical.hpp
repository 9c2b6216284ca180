// The two methods that do not sample: `pace` and `css`.
#pragma once

#include "posterior/curves.hpp"

namespace bfda {

/// Sets the model to the pilot's estimates, under which Sigma is the identity and mu zero. The populations are draws
/// from those estimates' normal-theory sampling distribution, which give the mean and covariance their bands.
void fit_classical(const Survey& survey, const FitOptions& options, FitState& fit);

/// Each curve's own smoothing spline.
std::unique_ptr<CurveSmoother> make_spline_smoother(const FitState& fit);

}  // namespace bfda
