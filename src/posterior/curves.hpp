// The posterior of each curve, formed a tile of curves at a time and never stored whole.
#pragma once

#include <climits>

#include "basis/smoothing_spline.hpp"
#include "common/parallel.hpp"
#include "condition/conditional.hpp"
#include "condition/statistics.hpp"
#include "core/run.hpp"
#include "posterior/population.hpp"

namespace bfda {

/// A curve's posterior as a spline. It lives only during the call that receives it.
struct SmoothedCurve {
  std::size_t index = 0;
  const SplineBasis* basis = nullptr;
  Vector coefficients;
  BandedMatrix band;            // of their covariance: enough for the variance at any one time
  std::optional<Vector> shift;  // what the covariates add, in the model's basis
  double p_value = 1;
  Matrix residuals;  // of the fit test: standardised, with a column per draw
  /// W C W', for weights with a column per basis function and the whole covariance C of the coefficients less `shift`.
  std::function<Matrix(const Matrix&)> covariance_of;
  const Model* model = nullptr;        // null if the curve was smoothed by itself
  double noise_variance = 0;           // of a typical point
  const WorkingData* noise = nullptr;  // of each point; null for `css`

  [[nodiscard]] double noise_sd(std::size_t point) const {
    return std::sqrt(noise_variance * (noise != nullptr ? noise->factor(point) : 1));
  }
  [[nodiscard]] double outlier(std::size_t point) const { return noise != nullptr ? noise->outlier(point) : 0; }

  /// `width` is the band's half-width in standard deviations.
  [[nodiscard]] Estimate at(const BasisRow& row, double width) const {
    const double mean = row.dot(coefficients);
    double variance = std::max(0.0, row.form(band));
    if (model != nullptr) variance = model->curve_variance(row, {mean, variance, noise_variance});
    const double half = width * std::sqrt(variance);
    return {mean, mean - half, mean + half};
  }
};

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
