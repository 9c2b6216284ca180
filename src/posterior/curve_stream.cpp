#include "posterior/curve_stream.hpp"

#include "posterior/averaging_smoother.hpp"
#include "posterior/device_smoother.hpp"
#include "posterior/effects.hpp"
#include "posterior/subject_smoother.hpp"
#include "sampler/hardware.hpp"

namespace bfda {

namespace {

std::unique_ptr<CurveSmoother> fastest_smoother(const FitState& fit, const Curves& curves) {
  if (fit.recipe.smooths_separately()) return make_curve_smoother(fit);
  if (const double seconds = point_pass_seconds(fit.model, curves, fit.residual_draws);
      seconds > 0 && !fit.model.observations->rounding()) {
    const auto count = static_cast<double>(curves.size());
    fit.processor->consider({fit.residual_draws * pass_work(fit.model.rank(), count, count), seconds / 2});
    if (std::unique_ptr<CurveSmoother> smoother = make_device_smoother(fit)) return smoother;
  }
  return make_assisted_smoother(fit);
}

}  // namespace

std::unique_ptr<CurveSmoother> smoother_for(const FitState& fit, const Curves& curves, bool with_residuals) {
  if (fit.model.levels) return make_subject_smoother(fit, curves);
  return with_effects(
      fit, with_other_components(fit, with_residuals ? make_curve_smoother(fit) : fastest_smoother(fit, curves)));
}

}  // namespace bfda
