// Joint tests of the design's terms, the groups' mean curves, and their differences.
#pragma once

#include "posterior/fit_state.hpp"

namespace bfda {

/// Empty for a fit without covariates.
Comparisons compare_groups(const FitState& fit);

/// For the terms that get no groups or not all their contrasts.
std::vector<std::string> comparison_warnings(const Variables& table);

}  // namespace bfda
