// The sampler holds the sites fixed, but they depend on the population, which is therefore less certain than its draws.
#pragma once

#include "posterior/fit_state.hpp"

namespace bfda {

/// The log marginal likelihood with renewed sites exceeds that with fixed ones by about (x - x0)' D (x - x0) / 2, where
/// x has the leading coordinates of the population and x0 those of the one that the sites were `settled` under. D
/// follows from the linear response of expectation propagation (Opper and Winther, 2004). This moves draws with the
/// covariance V, by the nearest linear map, to a distribution with the precision V^-1 - D, and notes in the summary how
/// far.
void correct_for_fixed_sites(const Population& settled, const Control& control, Draws& draws, FitState& fit);

}  // namespace bfda
