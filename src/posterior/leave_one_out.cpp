#include "posterior/leave_one_out.hpp"

#include "condition/spline_model.hpp"
#include "posterior/curves.hpp"
#include "posterior/population.hpp"

namespace bfda {
namespace {

SplineGaussian mean_population(const FitState& fit) {
  const Model& model = fit.model;
  const Matrix loadings = model.unit * model.loadings;
  if (fit.summary.method == "pace") return {model.mean, loadings};
  constexpr double kMostWork = 1e9;
  const Matrix identity = Matrix::Identity(model.rank(), model.rank());
  const auto chosen =
      thin(fit.populations, static_cast<std::size_t>(std::clamp(kMostWork / std::pow(model.rank(), 3), 16.0, 200.0)));
  Vector mean = Vector::Zero(model.rank());
  Matrix covariance = 0 * identity;
  for (const Population* population : chosen) {
    const Matrix root = covariance_root(identity, *population);
    mean += root * as_vector(population->mean) / chosen.size();
    covariance += dense::product(root, root.transpose()) / chosen.size();
  }
  return coefficient_distribution(model, model.mean + loadings * mean,
                                  dense::product(loadings, decompose_symmetric(covariance).root(model.rank())),
                                  fit.summary.noise_variance.mean);
}

}  // namespace

LeaveOneOutPredictor::LeaveOneOutPredictor(const FitState& fit)
    : fit_(fit), gaussian_(mean_population(fit)), curves_(static_cast<double>(fit.summary.curves)) {
  if (const auto* delta = find_setting<double>(fit.summary, "delta")) divisor_ = curves_ + *delta - 2;
}

void LeaveOneOutPredictor::predict(std::size_t count, const std::function<CurveView(std::size_t)>& curve,
                                   const Control& control,
                                   const std::function<void(std::size_t, LeaveOneOutCurve)>& visit) const {
  constexpr std::size_t kChunk = 64;
  parallel_ranges(count, kChunk, [&](std::size_t first, std::size_t end) {
    check_stop(control);
    Conditional precision(gaussian_);
    Reweighter reweighter(fit_.model.noise, fit_.model.basis);
    for (std::size_t i = first; i < end; ++i)
      visit(i, fit_.summary.method == "css" ? by_own_spline(curve(i))
                                            : under_population(curve(i), reweighter.weigh(curve(i)), precision));
  });
}

void LeaveOneOutPredictor::screen(std::size_t count, const std::function<CurveView(std::size_t)>& curve,
                                  const Control& control,
                                  const std::function<void(std::size_t, LeaveOneOutCurve)>& visit) const {
  std::unique_ptr<PointPass> pass;
  if (fit_.summary.method != "css" && fit_.processor->on_gpu() && has_own_times(count, curve)) {
    fit_.processor->tries([&](const Backend& gpu) {
      const double unit = std::sqrt(fit_.summary.noise_variance.mean);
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
    points.add(i, curve(i).times, curve(i).values, noise.set_aside ? std::span<const double>() : noise.weights);
  }
  std::vector<double> all;
  if (!fit_.processor->tries([&](const Backend& /*gpu*/) { all = pass.run(points, false); })) return false;
  const auto prediction_of = [&](std::size_t k) {
    const std::size_t begin = points.offsets[k];
    const Eigen::Map<const Matrix> own(&all[2 * begin], 2, static_cast<Index>(points.offsets[k + 1] - begin));
    const Vector ordinary = Vector::NullaryExpr(own.cols(), [&](Index j) {
      const double factor = points.weights.empty() ? 1 : 1 / points.weights[begin + j];
      return std::sqrt(own(1, j) + fit_.summary.noise_variance.mean * (noises[k].factor(j) - factor));
    });
    return LeaveOneOutCurve{own.row(0), own.row(1).cwiseSqrt(), {}, all[2 * points.times.size() + k], noises[k],
                            ordinary};
  };
  constexpr double kTolerance = 0.01;  // of a standard deviation
  Conditional precision(gaussian_);
  const LeaveOneOutCurve ours = prediction_of(0), right = under_population(curve(first), noises[0], precision);
  const Eigen::ArrayXd errors =
      (ours.errors - right.errors).cwiseAbs() + (ours.ordinary_deviations - right.ordinary_deviations).cwiseAbs();
  if (!as_vector(all).allFinite() || !(errors <= kTolerance * right.deviations.array()).all()) return false;
  for (std::size_t i = first; i < end; ++i) visit(i, prediction_of(i - first));
  return true;
}

LeaveOneOutCurve LeaveOneOutPredictor::under_population(const CurveView& curve, CurveNoise own_noise,
                                                        Conditional& precision) const {
  const std::vector<BasisRow> rows = fit_.model.basis.at(curve.times);
  const Index points = std::ssize(rows);
  const auto variances = [&](const auto& weight) -> Vector {
    return Vector::NullaryExpr(points, [&](Index j) {
      return fit_.summary.noise_variance.mean / fit_.model.marginalised.precision(rows[j], weight(j));
    });
  };
  const Vector noise = variances([&](Index j) { return own_noise.set_aside ? 1 : own_noise.on(curve).weight(j); });
  const Vector ordinary = variances([&](Index j) { return 1 / own_noise.factor(j); });
  precision.factor(rows, noise);
  Vector residuals = gaussian_.residuals(rows, curve.values);
  Vector scores = precision.times(residuals);

  // The curve's own share is taken out of the mean and, by Sherman and Morrison's formula, out of the covariance.
  const Vector own = residuals - noise.cwiseProduct(scores);
  Vector update = precision.times(own);
  residuals += own / curves_;
  scores += update / curves_;
  constexpr double kLeastLeft = 0.01;  // the posterior means obey the bound that keeps this positive only roughly
  const double leverage = fit_.model.marginalised.fixed.leverage;
  const double divisor = leverage > 0 && std::isfinite(divisor_) ? std::max(own.dot(update), 1.0) / leverage : divisor_;
  update /= std::sqrt(std::max(divisor - own.dot(update), kLeastLeft * divisor));
  scores += update * update.dot(residuals);
  const Eigen::ArrayXd diagonal = precision.diagonal() + update.cwiseAbs2();

  const auto pairs = [&](const Vector& x) -> Eigen::ArrayXd {
    return x.head(points - 1).cwiseProduct(x.tail(points - 1));
  };
  // The expectation is scaled by the pair's own size, so that errors which are merely small show no structure.
  const Eigen::ArrayXd sizes = scores.array().square() / diagonal;
  const Eigen::ArrayXd expected =
      (precision.neighbours().array() + pairs(update)) * (sizes.head(points - 1) + sizes.tail(points - 1)) / 2;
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
    result.deviations[j] = std::sqrt(fit_.summary.noise_variance.mean / left);
  }
  result.ordinary_deviations = result.deviations;
  result.mahalanobis = result.standardised().squaredNorm();
  return result;
}

}  // namespace bfda
