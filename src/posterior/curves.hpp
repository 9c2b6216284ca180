// The posterior of each curve, formed a tile of curves at a time and never stored whole.
#pragma once

#include "common/parallel.hpp"
#include "core/run.hpp"
#include "posterior/fit_state.hpp"
#include "statistics/reduce.hpp"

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
class CurveSmoother : Uncopied {
 public:
  virtual ~CurveSmoother() = default;

  /// How many curves to smooth at once.
  [[nodiscard]] virtual std::size_t tile_size() const = 0;
  /// Visits the curves in order. The fit test runs only if `test`.
  virtual void smooth(const CurveRange& range, bool test, const CurveVisitor& visit) const = 0;
};

/// `fit` must outlive it.
std::unique_ptr<CurveSmoother> make_curve_smoother(const FitState& fit);

/// Smooths the curves a tile at a time on threads, where `produce(smoother, range)` makes something of each tile. The
/// calling thread hands those to `consume` in order, and reports the progress of `phase`.
void stream_curves(const FitState& fit, const Curves& curves, const Control& control, std::string_view phase,
                   const auto& produce, const auto& consume) {
  const std::unique_ptr<CurveSmoother> smoother = make_curve_smoother(fit);
  const auto smooth = [&](std::size_t first, std::size_t end) {
    check_stop(control);
    return produce(*smoother, CurveRange{curves, first, end - first, &curves == &fit.data ? fit.first_id : 0});
  };
  parallel_stream(curves.size(), smoother->tile_size(), smooth, [&](const auto& result, std::size_t end) {
    consume(result);
    report(control, phase, static_cast<double>(end), static_cast<double>(curves.size()));
  });
}

/// Up to `count` evenly spread members.
std::vector<const Population*> thin(const std::vector<Population>& populations, std::size_t count);

inline double band_width(double level) {
  return -normal_quantile((1 - level) / 2);
}

}  // namespace bfda
