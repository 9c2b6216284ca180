#pragma once

#include "posterior/fit_state.hpp"

namespace bfda {

/// E g^-1(f(t)) over the population's curves f, and over the fitted curves' covariates, on the grid. All processes must
/// call it.
Band average_function(const FitState& fit);

}  // namespace bfda
