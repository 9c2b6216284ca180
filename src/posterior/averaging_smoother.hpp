#pragma once

#include "posterior/curves.hpp"

namespace bfda {

/// Gives the curves of the `sampled` model their other components: under its rivals, and under its other factors of
/// variation. `fit` must outlive it.
std::unique_ptr<CurveSmoother> with_other_components(const FitState& fit, std::unique_ptr<CurveSmoother> sampled);

}  // namespace bfda
