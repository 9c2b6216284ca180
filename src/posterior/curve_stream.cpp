#include "posterior/curve_stream.hpp"

#include "posterior/averaging_smoother.hpp"
#include "posterior/device_smoother.hpp"
#include "posterior/effects.hpp"

namespace bfda {

namespace {

std::unique_ptr<CurveSmoother> fastest_smoother(const FitState& fit, const Curves& curves) {
  if (fit.recipe.smooths_separately()) return make_curve_smoother(fit);
  if (fit.model.suits_point_passes() && !fit.model.observations->rounding() &&
      has_own_times(curves.size(), [&](std::size_t i) { return CurveView(curves, i); })) {
    const auto count = static_cast<double>(curves.size());
    fit.processor->consider(fit.residual_draws * pass_work(fit.model.rank(), count, count));
    if (std::unique_ptr<CurveSmoother> smoother = make_device_smoother(fit, curves)) return smoother;
  }
  return make_assisted_smoother(fit);
}

}  // namespace

std::unique_ptr<CurveSmoother> smoother_for(const FitState& fit, const Curves& curves, bool with_residuals) {
  return with_effects(
      fit, with_other_components(fit, with_residuals ? make_curve_smoother(fit) : fastest_smoother(fit, curves)));
}

}  // namespace bfda
