// The posterior of each curve, formed a tile of curves at a time and never stored whole.
#pragma once

#include <climits>

#include "basis/smoothing_spline.hpp"
#include "common/parallel.hpp"
#include "condition/conditional.hpp"
#include "condition/statistics.hpp"
#include "core/run.hpp"
#include "posterior/population.hpp"
#include "posterior/smoothed_curve.hpp"

namespace bfda {

using CurveVisitor = std::function<void(const SmoothedCurve&)>;

/// Smooths any curves under a fit. Threads may share one.
class CurveSmoother : Uncopied {
 public:
  virtual ~CurveSmoother() = default;

  /// How many curves to smooth at once.
  [[nodiscard]] virtual std::size_t tile_size() const = 0;
  /// Visits the curves in order. The fit test runs only if `test`.
  virtual void smooth(const CurveRange& range, bool test, const CurveVisitor& visit) const = 0;
};

/// `fit` must outlive it. It averages over the fit's usual number of draws, or over `most_draws` if that is fewer.
std::unique_ptr<CurveSmoother> make_curve_smoother(const FitState& fit, int most_draws = INT_MAX);

/// The same, but the conditional moments come from the GPU if that has passed its trial.
std::unique_ptr<CurveSmoother> make_assisted_smoother(const FitState& fit);

/// Visits a curve that stands alone.
void smooth_alone(const FitState& fit, std::size_t index, const CurveView& points, const WorkingData& noise, bool test,
                  const CurveVisitor& visit);

/// The populations that the curves' summaries average over.
std::vector<Population> summary_populations(const FitState& fit, int most_draws = INT_MAX);

/// What all curves under the model have in common.
SmoothedCurve blank_curve(const FitState& fit);

/// Gives a curve the marginalised terms back, and tells how errors in the rest of it reach their sum. Its covariances
/// are over the noise variance.
Conditional marginalised_posterior(const Model& model, const CurveView& points);

/// A curve's smoothing spline under a fit by `css`.
SmoothingSpline own_spline(const FitState& fit, const CurveView& curve);

}  // namespace bfda
