#include "posterior/device_comparison.hpp"

#include "posterior/device_smoother.hpp"
#include "posterior/leave_one_out.hpp"

namespace bfda {
namespace {

constexpr std::size_t kCurves = 2;  // the pass itself checks the first

double statistics_error(const FitState& fit) {
  const CurveSource source(fit.data, fit.model, true, 0);
  const Backend& gpu = fit.processor->backend();
  const Vector ones = Vector::Ones(fit.model.rank());
  const EngineTrial uploaded(source.sample(gpu.accelerator()), {{}, 1, ones, ones});
  if (!uploaded.curves.lone.values.empty()) return INFINITY;
  const EngineTrial plain(source.sample(nullptr), uploaded.prior);
  return compare_first_draws(*uploaded.start(gpu, false), *plain.start(*reference_backend(), false));
}

double leave_one_out_error(const FitState& fit) {
  const LeaveOneOutPredictor predictor(fit);
  const auto curve = [&](std::size_t i) { return CurveView(fit.data, i); };
  std::array<LeaveOneOutCurve, kCurves> ours, right;
  predictor.predict(kCurves, curve, {}, [&](std::size_t i, LeaveOneOutCurve own) { right.at(i) = std::move(own); });
  predictor.screen(kCurves, curve, {}, [&](std::size_t i, LeaveOneOutCurve own) { ours.at(i) = std::move(own); });
  double error = 0;
  for (std::size_t i = 0; i < kCurves; ++i) {
    if (ours[i].structure.size() > 0) return INFINITY;  // only the host gives that
    error = std::max({error, relative_error(to_list(ours[i].errors), to_list(right[i].errors)),
                      relative_error(to_list(ours[i].ordinary_deviations), to_list(right[i].ordinary_deviations)),
                      relative_error({&ours[i].mahalanobis, 1}, {&right[i].mahalanobis, 1})});
  }
  return error;
}

struct SummaryParts {
  std::vector<double> coefficients, bands, covariances, p_values;
  bool on_host = false;

  SummaryParts(const FitState& fit, const CurveSmoother& smoother) {
    const Matrix weights = Matrix::Identity(3, fit.model.basis.size());
    smoother.smooth({fit.data, 1, kCurves}, true, [&](const SmoothedCurve& curve) {
      on_host = on_host || curve.residuals.size() > 0;
      std::ranges::copy(curve.coefficients, std::back_inserter(coefficients));
      std::ranges::copy(to_list(curve.band.bands()), std::back_inserter(bands));
      std::ranges::copy(to_list(curve.covariance_of(weights)), std::back_inserter(covariances));
      p_values.push_back(curve.p_value);
    });
  }
};

/// In mixed precision a residual may cross a quartile, so the p-values are left to the pass's own check.
double summary_error(const FitState& fit, bool mixed) {
  const std::unique_ptr<CurveSmoother> smoother = make_device_smoother(fit);
  if (!smoother) return INFINITY;
  const SummaryParts ours(fit, *smoother), right(fit, *make_curve_smoother(fit));
  if (ours.on_host || !right.on_host) return INFINITY;
  return std::max({relative_error(ours.coefficients, right.coefficients), relative_error(ours.bands, right.bands),
                   relative_error(ours.covariances, right.covariances),
                   mixed ? 0 : relative_error(ours.p_values, right.p_values)});
}

}  // namespace

std::vector<StepError> compare_point_passes(const FitState& fit, const std::string& device, bool mixed) {
  const auto on_device = [&] {
    FitState state = fit;
    state.processor = std::make_shared<Processor>(device);
    state.summary.precision = mixed ? "mixed" : "double";
    return state;
  };
  std::vector<StepError> errors;
  if (!mixed)
    errors = {{"statistics", statistics_error(on_device())}, {"leave one out", leave_one_out_error(on_device())}};
  errors.push_back({"summaries", summary_error(on_device(), mixed)});
  return errors;
}

}  // namespace bfda
