#pragma once

#include "posterior/curves.hpp"

namespace bfda {

/// Smooths large tiles of curves like these on the fit's GPU. Null if it has none, or none for a model this large.
std::unique_ptr<CurveSmoother> make_device_smoother(const FitState& fit, const Curves& curves);

}  // namespace bfda
