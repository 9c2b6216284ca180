#include "posterior/leave_one_out.hpp"

#include "condition/spline_model.hpp"
#include "posterior/curves.hpp"
#include "posterior/population.hpp"

namespace bfda {

double LeaveOneOutCurve::tail_probability(Index point, const NoiseModel& noise_model, double typical_variance) const {
  const double ordinary = std::pow(ordinary_deviations[point], 2), own_noise = typical_variance * noise.factor(point);
  const auto tail = [&](double variance) { return std::erfc(std::abs(errors[point]) / std::sqrt(2 * variance)); };
  const std::vector<double>& shares = noise_model.outlier_shares;
  double probability = (1 - as_vector(shares).sum()) * tail(ordinary);
  for (std::size_t k = 0; k < shares.size(); ++k)
    probability += shares[k] * tail(ordinary + (outlier_inflation(k) - 1) * own_noise);
  return probability;
}

LeaveOneOutPredictor::LeaveOneOutPredictor(const FitState& fit)
    : fit_(fit), gaussian_(mean_distribution(fit)), curves_(static_cast<double>(fit.curves)) {
  if (fit.recipe.delta) divisor_ = curves_ + *fit.recipe.delta - 2;
}

void LeaveOneOutPredictor::predict(std::size_t count, const std::function<CurveView(std::size_t)>& curve,
                                   const Control& control,
                                   const std::function<void(std::size_t, LeaveOneOutCurve)>& visit) const {
  constexpr std::size_t kChunk = 64;
  parallel_ranges(count, kChunk, [&](std::size_t first, std::size_t end) {
    check_stop(control);
    Conditional conditional(gaussian_);
    Reweighter reweighter(fit_.model.noise, fit_.model.basis);
    for (std::size_t i = first; i < end; ++i)
      visit(i, fit_.recipe.smooths_separately() ? by_own_spline(curve(i))
                                                : under_population(curve(i), reweighter.weigh(curve(i)), conditional));
  });
}

void LeaveOneOutPredictor::screen(std::size_t count, const std::function<CurveView(std::size_t)>& curve,
                                  const Control& control,
                                  const std::function<void(std::size_t, LeaveOneOutCurve)>& visit) const {
  std::unique_ptr<PointPass> pass;
  if (!fit_.recipe.smooths_separately() && fit_.processor->on_gpu() && has_own_times(count, curve)) {
    fit_.processor->tries([&](const Backend& gpu) {
      const double unit = std::sqrt(fit_.noise_variance);
      pass = gpu.accelerator()->leave_one_out(
          spline_model(fit_.model, gaussian_.mean, unit, gaussian_.transposed_root.view().transpose() / unit, {}),
          {curves_, divisor_, fit_.model.marginalised.fixed.leverage});
    });
  }
  if (!pass) return predict(count, curve, control, visit);
  constexpr std::size_t kTile = 2048;
  parallel_ranges(count, kTile, [&](std::size_t first, std::size_t end) {
    check_stop(control);
    if (screen_tile(*pass, first, end, curve, visit)) return;
    predict(
        end - first, [&](std::size_t i) { return curve(first + i); }, control,
        [&](std::size_t i, LeaveOneOutCurve prediction) { visit(first + i, std::move(prediction)); });
  });
}

bool LeaveOneOutPredictor::screen_tile(const PointPass& pass, std::size_t first, std::size_t end,
                                       const std::function<CurveView(std::size_t)>& curve,
                                       const std::function<void(std::size_t, LeaveOneOutCurve)>& visit) const {
  Reweighter reweighter(fit_.model.noise, fit_.model.basis);
  std::vector<CurveNoise> noises;
  CurvePoints points;
  for (std::size_t i = first; i < end; ++i) {
    const CurveNoise& noise = noises.emplace_back(reweighter.weigh(curve(i)));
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
    return LeaveOneOutCurve{own.row(0), own.row(1).cwiseSqrt(), {}, all[2 * points.times.size() + k], noises[k],
                            ordinary};
  };
  constexpr double kTolerance = 0.01;  // of a standard deviation
  Conditional conditional(gaussian_);
  const LeaveOneOutCurve ours = prediction_of(0), right = under_population(curve(first), noises[0], conditional);
  const Eigen::ArrayXd errors =
      (ours.errors - right.errors).cwiseAbs() + (ours.ordinary_deviations - right.ordinary_deviations).cwiseAbs();
  if (!as_vector(all).allFinite() || !(errors <= kTolerance * right.deviations.array()).all()) return false;
  for (std::size_t i = first; i < end; ++i) visit(i, prediction_of(i - first));
  return true;
}

LeaveOneOutCurve LeaveOneOutPredictor::under_population(const CurveView& curve, CurveNoise own_noise,
                                                        Conditional& conditional) const {
  const std::vector<BasisRow> rows = fit_.model.basis.at(curve.times);
  const Index points = std::ssize(rows);
  const auto variances = [&](const auto& weight) -> Vector {
    return Vector::NullaryExpr(
        points, [&](Index j) { return fit_.noise_variance / fit_.model.marginalised.precision(rows[j], weight(j)); });
  };
  const Vector noise = variances([&](Index j) { return own_noise.set_aside ? 1 : own_noise.on(curve).weight(j); });
  const Vector ordinary = variances([&](Index j) { return 1 / own_noise.factor(j); });
  conditional.factor(rows, noise);
  Vector residuals = gaussian_.residuals(rows, curve);
  Vector scores = conditional.times(residuals);

  // The curve's own share is taken out of the mean and, by Sherman and Morrison's formula, out of the covariance.
  const Vector own = residuals - noise.cwiseProduct(scores);
  Vector update = conditional.times(own);
  residuals += own / curves_;
  scores += update / curves_;
  constexpr double kLeastLeft = 0.01;  // the posterior means obey the bound that keeps this positive only roughly
  const double leverage = fit_.model.marginalised.fixed.leverage;
  const double divisor = leverage > 0 && std::isfinite(divisor_) ? std::max(own.dot(update), 1.0) / leverage : divisor_;
  update /= std::sqrt(std::max(divisor - own.dot(update), kLeastLeft * divisor));
  scores += update * update.dot(residuals);
  const Eigen::ArrayXd diagonal = conditional.diagonal() + update.cwiseAbs2();

  const auto pairs = [&](const Vector& x) -> Eigen::ArrayXd {
    return x.head(points - 1).cwiseProduct(x.tail(points - 1));
  };
  // The expectation is scaled by the pair's own size, so that errors which are merely small show no structure.
  const Eigen::ArrayXd sizes = scores.array().square() / diagonal;
  const Eigen::ArrayXd expected =
      (conditional.neighbours().array() + pairs(update)) * (sizes.head(points - 1) + sizes.tail(points - 1)) / 2;
  return {scores.array() / diagonal,
          diagonal.rsqrt(),
          (pairs(scores) - expected) * pairs(diagonal).rsqrt(),
          scores.dot(residuals),
          std::move(own_noise),
          ((diagonal.inverse() - noise.array()).max(0) + ordinary.array()).sqrt()};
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
