#pragma once

#include "io/staging.hpp"
#include "posterior/fit_state.hpp"

namespace bfda {

/// `fit.mat`: the results under the names, and in the shapes, of the MATLAB toolbox's output structure.
void write_mat_file(const FitState& fit, const Band& mean, const Band& covariance, Staging& staging,
                    const Control& control);

}  // namespace bfda
