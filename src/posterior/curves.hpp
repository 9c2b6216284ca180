// The posterior of each curve, formed a tile of curves at a time and never stored whole.
#pragma once

#include "posterior/fit_state.hpp"
#include "prior/reduce.hpp"

namespace bfda {

/// A curve's posterior as a spline. It lives only during the call that receives it.
struct SmoothedCurve {
  std::size_t index = 0;
  const SplineBasis* basis = nullptr;
  Vector coefficients;
  BandedMatrix band;  // of their covariance: enough for the variance at any one time
  double p_value = 1;
  Matrix residuals;  // of the fit test: standardised, with a column per draw
  /// W C W', for weights with a column per basis function and the coefficients' whole covariance C.
  std::function<Matrix(const Matrix&)> covariance_of;

  /// `width` is the band's half-width in standard deviations.
  [[nodiscard]] Estimate at(const BasisRow& row, double width) const {
    const double mean = row.dot(coefficients);
    const double half = width * std::sqrt(std::max(0.0, row.form(band)));
    return {mean, mean - half, mean + half};
  }
};

using CurveVisitor = std::function<void(const SmoothedCurve&)>;

/// Smooths any curves under a fit. Threads may share one.
class CurveSmoother {
 public:
  CurveSmoother() = default;
  CurveSmoother(const CurveSmoother&) = delete;
  CurveSmoother& operator=(const CurveSmoother&) = delete;
  virtual ~CurveSmoother() = default;

  /// How many curves to smooth at once.
  [[nodiscard]] virtual std::size_t tile_size() const = 0;
  /// Visits the curves in order. The fit test runs only if `test`.
  virtual void smooth(const CurveRange& range, bool test, const CurveVisitor& visit) const = 0;
};

/// `fit` must outlive it.
std::unique_ptr<CurveSmoother> make_curve_smoother(const FitState& fit);

/// How many populations a curve's summary should average over. With many curves they hardly differ, and few do.
int residual_draw_count(const FitState& fit);

/// Up to `count` evenly spread members.
std::vector<const Population*> thin(const std::vector<Population>& populations, std::size_t count);

inline double band_width(double level) {
  return -normal_quantile((1 - level) / 2);
}

}  // namespace bfda
