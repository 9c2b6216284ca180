#include "posterior/leave_one_out.hpp"

#include "condition/spline_model.hpp"
#include "posterior/curves.hpp"
#include "posterior/population.hpp"

namespace bfda {

LeaveOneOutPredictor::LeaveOneOutPredictor(const FitState& fit)
    : fit_(fit),
      gaussian_(mean_distribution(fit)),
      share_{static_cast<double>(fit.curves), INFINITY, fit.model.marginalised().leverage} {
  if (fit.recipe.delta) share_.divisor = share_.curves + *fit.recipe.delta - 2;
  // An autoregression has too few parameters for one curve to have a share in it.
  if (fit.model.is_markov()) expect_new_curves();
}

void LeaveOneOutPredictor::predict(std::size_t count, const std::function<CurveView(std::size_t)>& curve,
                                   const Control& control,
                                   const std::function<void(std::size_t, LeaveOneOutCurve)>& visit) const {
  const ObservationModel& observations = *fit_.model.observations;
  parallel_ranges(count, curves_per_task(fit_.model.basis, 64), [&](std::size_t first, std::size_t end) {
    check_stop(control);
    Conditional conditional(fit_.model, gaussian_);
    const Cavities cavities = cavities_under(fit_.model.basis, observations.pilot);
    for (std::size_t i = first; i < end; ++i)
      visit(i, fit_.recipe.smooths_separately()
                   ? by_own_spline(curve(i))
                   : under_population(curve(i), observations.linearise(curve(i), cavities), conditional));
  });
}

void LeaveOneOutPredictor::screen(std::size_t count, const std::function<CurveView(std::size_t)>& curve,
                                  const Control& control,
                                  const std::function<void(std::size_t, LeaveOneOutCurve)>& visit) const {
  std::unique_ptr<PointPass> pass;
  if (!fit_.recipe.smooths_separately() && fit_.processor->on_gpu() && fit_.model.suits_point_passes() &&
      has_own_times(count, curve)) {
    fit_.processor->tries([&](const Backend& gpu) {
      const double unit = std::sqrt(fit_.noise_variance);
      pass = gpu.accelerator()->leave_one_out(
          spline_model(fit_.model, gaussian_.mean, unit, gaussian_.root() / unit, Matrix(gaussian_.mean.size(), 0)),
          share_);
    });
  }
  if (!pass) return predict(count, curve, control, visit);
  // A curve with fixed directions takes a square of the splines in the GPU's memory.
  parallel_ranges(count, fit_.model.has_correlated_part() ? 64 : 1024, [&](std::size_t first, std::size_t end) {
    check_stop(control);
    const bool done = fit_.processor->trusts_points() && screen_tile(*pass, first, end, curve, visit);
    fit_.processor->record(Phase::checks, done);
    if (done) return;
    predict(
        end - first, [&](std::size_t i) { return curve(first + i); }, control,
        [&](std::size_t i, LeaveOneOutCurve prediction) { visit(first + i, std::move(prediction)); });
  });
}

bool LeaveOneOutPredictor::screen_tile(const PointPass& pass, std::size_t first, std::size_t end,
                                       const std::function<CurveView(std::size_t)>& curve,
                                       const std::function<void(std::size_t, LeaveOneOutCurve)>& visit) const {
  const Cavities cavities = cavities_under(fit_.model.basis, fit_.model.observations->pilot);
  std::vector<WorkingData> noises;
  CurvePoints points;
  for (std::size_t i = first; i < end; ++i) {
    const WorkingData& noise = noises.emplace_back(fit_.model.observations->linearise(curve(i), cavities));
    add_curve(points, i, noise.set_aside ? curve(i) : noise.on(curve(i)));
  }
  std::vector<double> all;
  if (!fit_.processor->tries([&](const Backend& /*gpu*/) { all = pass.run(points, false); })) return false;
  const auto prediction_of = [&](std::size_t k) {
    const std::size_t begin = points.offsets[k];
    const Eigen::Map<const Matrix> own(&all[2 * begin], 2, static_cast<Index>(points.offsets[k + 1] - begin));
    const Vector ordinary = Vector::NullaryExpr(own.cols(), [&](Index j) {
      const double factor = points.weights.empty() ? 1 : 1 / points.weights[begin + j];
      return std::sqrt(own(1, j) + fit_.noise_variance * (noises[k].factor(j) - factor));
    });
    return LeaveOneOutCurve{.errors = own.row(0),
                            .deviations = own.row(1).cwiseSqrt(),
                            .mahalanobis = all[2 * points.times.size() + k],
                            .noise = noises[k],
                            .ordinary_deviations = ordinary};
  };
  constexpr double kTolerance = 0.01;  // of a standard deviation
  Conditional conditional(fit_.model, gaussian_);
  const LeaveOneOutCurve ours = prediction_of(0), right = under_population(curve(first), noises[0], conditional);
  const Eigen::ArrayXd errors =
      (ours.errors - right.errors).cwiseAbs() + (ours.ordinary_deviations - right.ordinary_deviations).cwiseAbs();
  if (!as_vector(all).allFinite() || !(errors <= kTolerance * right.deviations.array()).all() ||
      !(std::abs(ours.mahalanobis - right.mahalanobis) <= kTolerance * (1 + std::abs(right.mahalanobis)))) {
    fit_.processor->reject_points(Phase::checks);
    return false;
  }
  for (std::size_t i = first; i < end; ++i) visit(i, prediction_of(i - first));
  return true;
}

LeaveOneOutCurve LeaveOneOutPredictor::under_population(const CurveView& curve, WorkingData own_noise,
                                                        Conditional& conditional) const {
  const CurveView working = own_noise.set_aside ? curve : own_noise.on(curve);
  conditional.observe(working, fit_.noise_variance);
  const Vector& noise = conditional.variances();
  const Index points = noise.size();
  const Vector ordinary =
      Vector::NullaryExpr(points, [&](Index j) { return fit_.noise_variance * own_noise.conditional_factor(j); });
  const Vector weighted = Vector::NullaryExpr(points, [&](Index j) { return fit_.noise_variance / working.weight(j); });
  const Vector explained =
      Vector::NullaryExpr(points, [&](Index j) { return fit_.noise_variance * own_noise.factor(j); }) - ordinary;
  Vector residuals = conditional.residuals(working);
  Vector scores = conditional.solve(residuals);

  // The curve's fitted deviation is f = r - D W r: see OwnShare.
  const Vector own = residuals - conditional.noise_times(scores);
  Vector update = conditional.solve(own);
  residuals += own / share_.curves;
  scores += update / share_.curves;
  update *= std::sqrt(share_.gain(own.dot(update)));
  scores += update * update.dot(residuals);
  const Eigen::ArrayXd diagonal = conditional.tridiagonal().diagonal + update.cwiseAbs2();

  const auto pairs = [&](const Vector& x) -> Eigen::ArrayXd {
    return x.head(points - 1).cwiseProduct(x.tail(points - 1));
  };
  // The expectation is scaled by the pair's own size, so that errors which are merely small show no structure.
  const Eigen::ArrayXd sizes = scores.array().square() / diagonal;
  const Eigen::ArrayXd expected = (conditional.tridiagonal().neighbours.array() + pairs(update)) *
                                  (sizes.head(points - 1) + sizes.tail(points - 1)) / 2;
  const Eigen::ArrayXd of_curve =
      (diagonal.inverse() - (noise - explained).array()).max(0) + (noise - weighted).array().max(0);
  return {.errors = scores.array() / diagonal,
          .deviations = diagonal.rsqrt(),
          .structure = (pairs(scores) - expected) * pairs(diagonal).rsqrt(),
          .mahalanobis = scores.dot(residuals),
          .noise = std::move(own_noise),
          .ordinary_deviations = (of_curve + ordinary.array()).sqrt()};
}

LeaveOneOutCurve LeaveOneOutPredictor::by_own_spline(const CurveView& curve) const {
  const SmoothingSpline spline = own_spline(fit_, curve);
  const BandedMatrix inverse = spline.system.inverse_band();
  const Index points = std::ssize(curve.times);
  LeaveOneOutCurve result{Vector(points), Vector(points)};
  for (Index j = 0; j < points; ++j) {
    const BasisRow row = spline.basis.at(curve.times[j]);
    const double left = std::max(1e-6, 1 - row.form(inverse));
    result.errors[j] = (curve.values[j] - row.dot(spline.coefficients)) / left;
    result.deviations[j] = std::sqrt(fit_.noise_variance / left);
  }
  result.ordinary_deviations = result.deviations;
  result.mahalanobis = result.standardised().squaredNorm();
  return result;
}

}  // namespace bfda
