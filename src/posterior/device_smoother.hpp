#pragma once

#include "posterior/curves.hpp"

namespace bfda {

/// Smooths curves that have times of their own on the fit's GPU. Null if it has none, or none for a model this large.
std::unique_ptr<CurveSmoother> make_device_smoother(const FitState& fit);

}  // namespace bfda
