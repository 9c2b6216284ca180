#pragma once

// How fine a basis very long curves need, judged by least squares and without a model.

#include "basis/bspline.hpp"
#include "data/data_summary.hpp"
#include "model/observation_model.hpp"

namespace bfda {

struct Resolution {
  double spacing;         // of even knots
  bool is_finest;         // a knot for each point
  double noise_variance;  // of the standardised values, roughly

  /// They reach as far beyond the domain as a prediction may.
  [[nodiscard]] SplineBasis splines(const DataSummary& data, int order) const;
};

/// Nothing if `dense_size` splines that follow the times leave no detail that matters.
std::optional<Resolution> resolve_detail(const DataSummary& data, std::span<const CurveView> curves, int dense_size);

/// Curves as rough as a Matern process with nu < 3/2 have detail at the highest frequencies, where no likelihood can
/// tell it from noise. It is taken to continue the power law of the frequencies below, as that kernel would.
struct RoughTail {
  double smoothness;  // nu
  double most_noise;  // the variance that it leaves, of the standardised values, with its error added
};

/// From the three highest octaves of curves with this gap between their points. Nothing if they are smoother.
std::optional<RoughTail> fit_rough_tail(const DataSummary& data, std::span<const CurveView> curves, double gap);

/// Discounts dropouts, and single points that lie far outside the range of their neighbours, which no resolved peak
/// does. Returns whether there are any.
bool discount_spikes(const CurveView& curve, WorkingData& working);

}  // namespace bfda
