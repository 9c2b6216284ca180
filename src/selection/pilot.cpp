#include "selection/pilot.hpp"

#include "basis/smoothing_spline.hpp"
#include "common/parallel.hpp"
#include "core/dense.hpp"
#include "core/text.hpp"
#include "selection/grids.hpp"

namespace bfda {
namespace {

/// Weights that carry a supplied pilot with `size` values a side to the sites.
Matrix weights_to_sites(std::string_view flag, std::size_t size, const DataSummary& data, std::span<const double> sites,
                        const PriorSettings& options) {
  if (size == data.pooled.size() && (!options.asks_for_working_grid() || size != sites.size()))
    return linear_weights(data.pooled, sites);
  if (size == sites.size()) return linear_weights(sites, sites);
  reject("{} is for a grid of {} times, but the working grid has {} and the pooled grid {}", flag, size, sites.size(),
         data.pooled.empty() ? "thousands" : std::to_string(data.pooled.size()));
}

Matrix given_covariance(const DataSummary& data, std::span<const double> sites, const PriorSettings& options) {
  const auto size = static_cast<std::size_t>(std::llround(std::sqrt(options.pilot_covariance.size())));
  if (size * size != options.pilot_covariance.size()) {
    reject("--pilot-covariance must be a square matrix, but has {} numbers", options.pilot_covariance.size());
  }
  const Matrix given = as_square(options.pilot_covariance);
  if ((given - given.transpose()).norm() > 1e-4 * given.norm()) reject("--pilot-covariance is not symmetric");
  if (given.diagonal().minCoeff() < 0 || given.trace() <= 0) reject("--pilot-covariance must have positive variances");
  const Matrix weights = weights_to_sites("--pilot-covariance", size, data, sites, options);
  return dense::product(dense::product(weights, (given + given.transpose()) / 2), weights.transpose());
}

}  // namespace

Pilot css_pilot(const DataSummary& data, std::span<const double> sites, const std::optional<Steps>& weights) {
  const Index count = std::ssize(data.sample);
  Matrix curves(std::ssize(sites), count);
  Matrix residuals(2, count);
  parallel_for(count, [&](std::size_t i) {
    const CurveView& curve = data.sample[i];
    const SmoothingSpline spline = fit_smoothing_spline(curve.times, to_list(curve.adjusted()), data.domain, weights);
    curves.col(static_cast<Index>(i)) = spline.basis.evaluate(sites, spline.coefficients);
    residuals.col(static_cast<Index>(i)) << spline.residual_squares, spline.residual_degrees;
  });
  Pilot pilot{curves.rowwise().mean(), {}, difference_variance(data)};
  if (residuals.row(1).sum() >= 1) pilot.noise_variance = residuals.row(0).sum() / residuals.row(1).sum();
  curves.colwise() -= pilot.mean;
  pilot.covariance = dense::product(curves, curves.transpose()) / static_cast<double>(std::max<Index>(1, count - 1));
  return pilot;
}

std::optional<Steps> css_weights(const PriorSettings& options) {
  if (options.css_range || options.prior != PriorRecipe::toolbox) return options.css_range;
  return Steps{0.9, 0.01, 0.99};
}

Vector given_mean(const DataSummary& data, std::span<const double> sites, const PriorSettings& options) {
  return weights_to_sites("--pilot-mean", options.pilot_mean.size(), data, sites, options) *
         as_vector(options.pilot_mean);
}

Pilot choose_pilot(const DataSummary& data, std::span<const double> sites, const PriorSettings& options) {
  Pilot pilot =
      options.pilot == PilotMethod::pace ? pace_pilot(data, sites) : css_pilot(data, sites, css_weights(options));
  if (!options.pilot_mean.empty()) pilot.mean = given_mean(data, sites, options);
  const double variance = data.variance();
  if (!options.pilot_covariance.empty()) {
    pilot.covariance = given_covariance(data, sites, options);
  } else if (!(pilot.covariance.diagonal().mean() > 1e-12 * variance)) {
    pilot.covariance.setConstant(0.01 * variance);  // one curve, or copies of one, show no covariance
  }
  pilot.noise_variance = std::max(pilot.noise_variance, 1e-10 * variance);
  return pilot;
}

Matrix blend_with_kernel(const Matrix& pilot, const Matrix& kernel) {
  return (1 - kKernelShare) * pilot + kKernelShare * pilot.trace() / kernel.trace() * kernel;
}

Index components_explaining(const Vector& eigenvalues, double share) {
  const double target = share * eigenvalues.cwiseMax(0).sum() * (1 - 1e-12);
  Index count = 1;
  for (double sum = eigenvalues[0]; sum < target && count < eigenvalues.size(); ++count) sum += eigenvalues[count];
  return count;
}

}  // namespace bfda
