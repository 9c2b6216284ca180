#include "posterior/held_out_points.hpp"

#include "posterior/curves.hpp"
#include "posterior/population.hpp"
#include "statistics/spline_law.hpp"

namespace bfda {
namespace {

CurveLaw mean_population(const FitState& fit) {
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
  return coefficient_law(model, model.mean + loadings * mean,
                         dense::product(loadings, decompose_symmetric(covariance).root(model.rank())),
                         fit.summary.noise_variance.mean);
}

}  // namespace

HeldOutPredictor::HeldOutPredictor(const FitState& fit)
    : fit_(fit), law_(mean_population(fit)), curves_(static_cast<double>(fit.summary.curves)) {
  if (const auto* delta = find_setting<double>(fit.summary, "delta")) divisor_ = curves_ + *delta - 2;
}

void HeldOutPredictor::predict(std::size_t count, const std::function<CurveView(std::size_t)>& curve,
                               const Control& control,
                               const std::function<void(std::size_t, HeldOutCurve)>& visit) const {
  constexpr std::size_t kChunk = 64;
  parallel_ranges(count, kChunk, [&](std::size_t first, std::size_t end) {
    check_stop(control);
    PointPrecision precision(law_);
    Weigher weigher(fit_.model.noise, fit_.model.basis);
    for (std::size_t i = first; i < end; ++i)
      visit(i, fit_.summary.method == "css" ? by_own_spline(curve(i))
                                            : under_population(curve(i), weigher.weigh(curve(i)), precision));
  });
}

void HeldOutPredictor::screen(std::size_t count, const std::function<CurveView(std::size_t)>& curve,
                              const Control& control,
                              const std::function<void(std::size_t, HeldOutCurve)>& visit) const {
  std::unique_ptr<PointPass> pass;
  if (fit_.summary.method != "css" && fit_.processor->on_gpu() && has_own_times(count, curve)) {
    fit_.processor->tries([&](const Backend& gpu) {
      const double unit = std::sqrt(fit_.summary.noise_variance.mean);
      pass = gpu.accelerator()->held_out(
          spline_law(fit_.model, law_.mean, unit, law_.transposed_root.view().transpose() / unit, {}),
          {curves_, divisor_, fit_.model.remainder.held.leverage});
    });
  }
  if (!pass) return predict(count, curve, control, visit);
  constexpr std::size_t kTile = 2048;
  parallel_ranges(count, kTile, [&](std::size_t first, std::size_t end) {
    check_stop(control);
    if (screen_tile(*pass, first, end, curve, visit)) return;
    predict(
        end - first, [&](std::size_t i) { return curve(first + i); }, control,
        [&](std::size_t i, HeldOutCurve prediction) { visit(first + i, std::move(prediction)); });
  });
}

bool HeldOutPredictor::screen_tile(const PointPass& pass, std::size_t first, std::size_t end,
                                   const std::function<CurveView(std::size_t)>& curve,
                                   const std::function<void(std::size_t, HeldOutCurve)>& visit) const {
  Weigher weigher(fit_.model.noise, fit_.model.basis);
  std::vector<CurveNoise> noises;
  CurvePoints points;
  for (std::size_t i = first; i < end; ++i) {
    const CurveNoise& noise = noises.emplace_back(weigher.weigh(curve(i)));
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
    return HeldOutCurve{own.row(0), own.row(1).cwiseSqrt(), {}, all[2 * points.times.size() + k], noises[k], ordinary};
  };
  constexpr double kTolerance = 0.01;  // of a standard deviation
  PointPrecision precision(law_);
  const HeldOutCurve ours = prediction_of(0), right = under_population(curve(first), noises[0], precision);
  const Eigen::ArrayXd errors =
      (ours.errors - right.errors).cwiseAbs() + (ours.ordinary_deviations - right.ordinary_deviations).cwiseAbs();
  if (!as_vector(all).allFinite() || !(errors <= kTolerance * right.deviations.array()).all()) return false;
  for (std::size_t i = first; i < end; ++i) visit(i, prediction_of(i - first));
  return true;
}

HeldOutCurve HeldOutPredictor::under_population(const CurveView& curve, CurveNoise own_noise,
                                                PointPrecision& precision) const {
  const std::vector<BasisRow> rows = fit_.model.basis.at(curve.times);
  const Index points = std::ssize(rows);
  const auto variances = [&](const auto& weight) -> Vector {
    return Vector::NullaryExpr(points, [&](Index j) {
      return fit_.summary.noise_variance.mean / fit_.model.remainder.precision(rows[j], weight(j));
    });
  };
  const Vector noise = variances([&](Index j) { return own_noise.set_aside ? 1 : own_noise.on(curve).weight(j); });
  const Vector ordinary = variances([&](Index j) { return 1 / own_noise.factor(j); });
  precision.factor(rows, noise);
  Vector residuals = law_.residuals(rows, curve.values);
  Vector scores = precision.times(residuals);

  // The curve's own share is taken out of the mean and, by Sherman and Morrison's formula, out of the covariance.
  const Vector own = residuals - noise.cwiseProduct(scores);
  Vector lift = precision.times(own);
  residuals += own / curves_;
  scores += lift / curves_;
  constexpr double kLeastLeft = 0.01;  // the posterior means obey the bound that keeps this positive only roughly
  const double leverage = fit_.model.remainder.held.leverage;
  const double divisor = leverage > 0 && std::isfinite(divisor_) ? std::max(own.dot(lift), 1.0) / leverage : divisor_;
  lift /= std::sqrt(std::max(divisor - own.dot(lift), kLeastLeft * divisor));
  scores += lift * lift.dot(residuals);
  const Eigen::ArrayXd diagonal = precision.diagonal() + lift.cwiseAbs2();

  const auto pairs = [&](const Vector& x) -> Eigen::ArrayXd {
    return x.head(points - 1).cwiseProduct(x.tail(points - 1));
  };
  // The expectation is scaled by the pair's own size, so that errors which are merely small show no structure.
  const Eigen::ArrayXd sizes = scores.array().square() / diagonal;
  const Eigen::ArrayXd expected =
      (precision.neighbours().array() + pairs(lift)) * (sizes.head(points - 1) + sizes.tail(points - 1)) / 2;
  return {scores.array() / diagonal,
          diagonal.rsqrt(),
          (pairs(scores) - expected) * pairs(diagonal).rsqrt(),
          scores.dot(residuals),
          std::move(own_noise),
          ((diagonal.inverse() - noise.array()).max(0) + ordinary.array()).sqrt()};
}

HeldOutCurve HeldOutPredictor::by_own_spline(const CurveView& curve) const {
  const SmoothingSpline spline = own_spline(fit_, curve);
  const BandedMatrix inverse = spline.system.inverse_band();
  const Index points = std::ssize(curve.times);
  HeldOutCurve result{Vector(points), Vector(points)};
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
