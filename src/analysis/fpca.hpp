#pragma once

#include <bfda/analysis.hpp>

#include "posterior/fit_state.hpp"

namespace bfda {

/// Without scores if `curves` is null. Asking for more components than there are gives all if `lenient`.
Components principal_components(const FitState& fit, const FpcaOptions& options, const Curves* curves, bool lenient,
                                const Control& control);

}  // namespace bfda
