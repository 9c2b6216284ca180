#include "posterior/roughness.hpp"

#include <fmt/format.h>

#include "model/normal_noise.hpp"
#include "posterior/population.hpp"

namespace bfda {
namespace {

/// Variances of a curve's finite differences. At short lags h, that of an order above nu grows as h^(2 nu), for the
/// smoothness nu of a Matern process, and is blind to any smoother part (Kent and Wood, 1997).
class Variogram {
 public:
  /// For coefficients with the covariance F F'.
  Variogram(const Model& model, Matrix root) : model_(model), root_(std::move(root)) {}

  /// The median over the domain, so that a single peak does not count. The differences start at the splines' centres,
  /// between which a curve is smoother than it was measured.
  [[nodiscard]] double operator()(int order, double lag) const {
    constexpr Index kEnoughPlaces = 100;
    std::vector<double> variances;
    for (Index spline = 0; spline < root_.rows(); spline += 1 + root_.rows() / (2 * kEnoughPlaces)) {
      const double first = std::max(model_.basis.centre(spline), model_.domain.from);
      if (spline > 0 && first + order * lag > model_.domain.to) break;
      Vector contrast = Vector::Zero(root_.cols());
      double weight = 1;  // a binomial coefficient, with alternating signs
      for (int k = 0; k <= order; ++k) {
        const BasisRow row = model_.basis.at(first + k * lag);
        contrast.noalias() += root_.middleRows<4>(row.first).transpose() * (weight * row.values);
        weight *= -static_cast<double>(order - k) / (k + 1);
      }
      variances.push_back(contrast.squaredNorm());
    }
    return sample_quantile(variances, 0.5);
  }

  /// The local estimate of nu.
  [[nodiscard]] double smoothness(int order, double lag) const {
    return std::log2((*this)(order, 2 * lag) / (*this)(order, lag)) / 2;
  }

 private:
  const Model& model_;
  Matrix root_;
};

double domain_length(const Model& model) {
  return model.domain.to - model.domain.from;
}

/// Below it, the splines are smooth whatever the curves are.
double typical_knot_spacing(const SplineBasis& basis) {
  std::vector<double> gaps;
  for (Index k = 1; k < basis.size(); ++k) gaps.push_back(basis.centre(k) - basis.centre(k - 1));
  return sample_quantile(gaps, 0.5);
}

/// Of the fitted covariance. Some draws stand for a Markov process.
Matrix fitted_root(const FitState& fit) {
  constexpr Index kDraws = 16;
  const SplineGaussian prior = mean_distribution(fit);
  if (!prior.markov) return prior.root();
  const Matrix normals = dense::normals({0, 4, 0, Purpose::plug_in}, kDraws, prior.markov->size());
  return side_by_side(prior.root(), prior.markov->colour_rows(normals).transpose() / std::sqrt(kDraws));
}

/// A root of the second moments of the curves' posterior means. Unlike the fitted covariance, they are not drawn
/// towards a kernel whose form may be wrong.
Matrix smoothed_deviations(const FitState& fit, const LeaveOneOutSample& sample) {
  constexpr std::size_t kEnoughCurves = 64;
  const SplineGaussian prior = mean_distribution(fit);
  Conditional conditional(fit.model, prior);
  Matrix deviations(prior.mean.size(), std::min(sample.curves.size(), kEnoughCurves));
  for (Index i = 0; i < deviations.cols(); ++i) {
    const CurveView curve = sample.predictions[i].noise.on(sample.curves[i]);
    conditional.observe(curve, fit.noise_variance);
    deviations.col(i) = conditional.posterior_shift(conditional.residuals(curve));
  }
  return deviations / std::sqrt(deviations.cols());
}

}  // namespace

std::optional<ShortRangeComponent> short_range_component(const FitState& fit, const DataSummary& data,
                                                         const LeaveOneOutSample& sample) {
  // A random walk has nu = 0.5 at every lag, and a stationary process falls towards 0 beyond its range.
  constexpr double kFaded = 0.45, kStandardErrors = 2;
  constexpr int kOrder = 3, kIndependentVariance = 1 + 9 + 9 + 1;
  const double length = domain_length(fit.model), longest = Autocorrelation::kLongestRange * length;
  const double gap = typical_gap(data), shortest = std::max(gap, typical_knot_spacing(fit.model.basis));
  if (fit.recipe.smooths_separately() || 2 * shortest > longest) return std::nullopt;
  const Matrix deviations = smoothed_deviations(fit, sample);
  const Variogram variogram(fit.model, deviations);
  // Below the first, the splines do not resolve the variation at all. Smooth variation is only suspect if the user has
  // said that the noise is correlated.
  constexpr Interval kRough{0.1, 1};
  const double nu = variogram.smoothness(kOrder, shortest);
  if (!(nu > kRough.from && (nu < kRough.to || fit.model.observations->is_correlated()))) return std::nullopt;
  for (int steps = 1; steps * shortest <= longest; steps += 1 + steps / 3) {
    const double lag = steps * shortest;
    // Each curve has about one independent difference for each doubled lag.
    const double error = 1 / std::sqrt(static_cast<double>(deviations.cols()) * (length / (2 * lag) - kOrder + 1));
    if (!(variogram.smoothness(kOrder, lag) + kStandardErrors * error < kFaded)) continue;
    const double variance = variogram(kOrder, 2 * lag) / kIndependentVariance;
    if (variance > fit.noise_variance) return ShortRangeComponent{std::sqrt(variance), lag};
  }
  return std::nullopt;
}

std::vector<std::string> derivative_warnings(const FitState& fit, int derivative) {
  if (derivative < 1 || derivative > 2 || fit.recipe.smooths_separately()) return {};
  const int order = derivative + 1;
  const double lag = std::min(typical_knot_spacing(fit.model.basis), domain_length(fit.model) / (4 * order));
  const Variogram variogram(fit.model, fitted_root(fit));
  // Roughness matters if the derivative changes within one lag by half as much as it differs between curves.
  constexpr double kNotableChange = 0.25;
  const bool is_rough = variogram.smoothness(order, lag) < derivative &&
                        variogram(order, lag) > kNotableChange * variogram(derivative, lag);
  if (fit.model.basis.order() > 2 && !is_rough) return {};
  const bool may_be_noise = fit.recipe.is_automatic && !fit.model.likelihood &&
                            !fit.model.observations->is_correlated() && !fit.model.basis.periodic();
  return {
      fmt::format("the fitted curves are too rough to have a {}, so it depends on the spacing of the splines, and its "
                  "band may be far too narrow. {}",
                  derivative == 1 ? "slope" : "second derivative",
                  may_be_noise ? "If their short-range variation is noise, fit again with --noise correlated"
                               : "Take differences over a fixed step instead")};
}

}  // namespace bfda
