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

/// Under a likelihood, the fit test is of the values and not of their sites, and the fit has its results.
class TestedSmoother final : public CurveSmoother {
 public:
  TestedSmoother(const FitState& fit, std::unique_ptr<CurveSmoother> plain) : fit_(fit), plain_(std::move(plain)) {}

  [[nodiscard]] std::size_t tile_size() const override { return plain_->tile_size(); }

  void smooth(const CurveRange& range, bool test, const CurveVisitor& visit) const override {
    if (!test || &range.curves != &fit_.data) return plain_->smooth(range, false, visit);
    plain_->smooth(range, false, [&](SmoothedCurve curve) {
      curve.p_value = fit_.p_values[curve.index];
      visit(curve);
    });
  }

 private:
  const FitState& fit_;
  std::unique_ptr<CurveSmoother> plain_;
};

}  // namespace

std::unique_ptr<CurveSmoother> smoother_for(const FitState& fit, const Curves& curves, bool with_residuals) {
  std::unique_ptr<CurveSmoother> smoother =
      fit.model.levels ? make_subject_smoother(fit, curves)
                       : with_effects(fit, with_other_components(fit, with_residuals ? make_curve_smoother(fit)
                                                                                     : fastest_smoother(fit, curves)));
  if (fit.model.likelihood) return std::make_unique<TestedSmoother>(fit, std::move(smoother));
  return smoother;
}

}  // namespace bfda
