// The two methods that do not sample: `pace` and `css`.
#pragma once

#include "posterior/fit_state.hpp"
#include "selection/settings.hpp"

namespace bfda {

/// Sets the model to the pilot's estimates, under which Sigma is the identity and mu zero. The populations are draws
/// from those estimates' normal-theory sampling distribution, which give the mean and covariance their bands.
void fit_classical(const DataSummary& data, const PriorSettings& options, const std::string& device, FitState& fit);

}  // namespace bfda
