#pragma once

// How fine a basis very long curves need, judged by least squares and without a model.

#include "basis/bspline.hpp"
#include "data/data_summary.hpp"
#include "model/observation_model.hpp"

namespace bfda {

/// What least squares leave of some curves.
struct Residuals {
  double squares = 0, degrees = 0;

  [[nodiscard]] double variance() const { return squares / degrees; }
};

Residuals least_squares(const DataSummary& data, std::span<const CurveView> curves, const SplineBasis& basis);

struct Resolution {
  double spacing;         // of even knots
  bool is_finest;         // a knot for each point
  double noise_variance;  // of the standardised values, roughly

  /// They reach as far beyond the domain as a prediction may.
  [[nodiscard]] SplineBasis splines(const DataSummary& data, int order) const;
};

/// Nothing if `dense_size` splines that follow the times leave no detail that matters.
std::optional<Resolution> resolve_detail(const DataSummary& data, std::span<const CurveView> curves, int dense_size);

Resolution resolution_at(const DataSummary& data, std::span<const CurveView> curves, double spacing);

/// Discounts dropouts, and single points that lie far outside the range of their neighbours, which no resolved peak
/// does. Returns whether there are any.
bool discount_spikes(const CurveView& curve, WorkingData& working);

}  // namespace bfda
