#pragma once

#include <bfda/fit.hpp>

#include "posterior/curves.hpp"

namespace bfda {

/// Throws InputError for a time that lies outside the fit's domain. `what` names the times in the message.
void require_in_domain(const FitState& fit, std::span<const double> times, std::string_view what);
void require_in_domain(const FitState& fit, const Curves& curves);
void validate_derivative(const FitState& fit, int derivative);

/// Smooths curves on threads, and reports progress. `visit` runs concurrently for different curves.
void visit_curves(const FitState& fit, const Curves& curves, bool test, const Control& control,
                  const CurveVisitor& visit);

/// Curve after curve, each at all the times.
Band predict_on_grid(const FitState& fit, const Curves& curves, std::span<const double> times, int derivative,
                     const Control& control);

/// Point for point. Throws InputError for a name that no curve has.
Band predict_at(const FitState& fit, const Curves& curves, const Points& points, int derivative,
                const Control& control);

/// Each curve at its own times.
Band predict_observed(const FitState& fit, const Curves& curves, int derivative, const Control& control);

/// At each of the curves' points.
PointNoise point_noise(const FitState& fit, const Curves& curves, const Control& control);

}  // namespace bfda
