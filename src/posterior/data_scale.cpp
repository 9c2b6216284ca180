#include "posterior/data_scale.hpp"
#include <numeric>

namespace bfda {

Estimate on_data_scale(Link link, const NormalMixture& latent, double width) {
  const Estimate own = latent.estimate(width);
  double mean = 0;
  for (const NormalMixture::Component& part : latent.components())
    mean += part.weight * expected_inverse(link, {part.mean, part.sd * part.sd});
  // The mean of a very skewed posterior lies in its tail, where the normal approximation is least to be trusted.
  const double lower = inverse_link(link, own.lower), upper = inverse_link(link, own.upper);
  return {std::clamp(mean, lower, upper), lower, upper};
}

Band through_inverse(Link link, Band band) {
  for (std::vector<double>* column : {&band.mean, &band.lower, &band.upper}) {
    for (double& value : *column) value = inverse_link(link, value);
  }
  return band;
}

/// Given the value, the first derivative is normal, and the second is taken to be. That is mixed over a grid of values,
/// on which each component is widened to reach its neighbours.
Estimate derivative_on_data_scale(Link link, int derivative, const Eigen::Vector3d& mean,
                                  const Eigen::Matrix3d& covariance, double width) {
  constexpr int kNodes = 41, kBisections = 30;
  constexpr double kReach = 5;
  using Nodes = Eigen::Array<double, kNodes, 1>;
  const Eigen::Vector3d loadings = covariance.col(0) / std::sqrt(std::max(covariance(0, 0), 1e-300));
  const Eigen::Matrix3d left = covariance - loadings * loadings.transpose();
  const double slope_variance = std::max(0.0, left(1, 1));
  const Nodes scores = Nodes::LinSpaced(-kReach, kReach);
  const Nodes weights = (-scores.square() / 2).exp() / (-scores.square() / 2).exp().sum();
  Nodes means, sds;
  for (int k = 0; k < kNodes; ++k) {
    const Eigen::Vector3d latent = mean + scores[k] * loadings;
    const double first = inverse_link(link, latent[0], 1);
    const double second = derivative == 2 ? inverse_link(link, latent[0], 2) : 0;
    const Eigen::Vector3d gradient =
        derivative == 1 ? Eigen::Vector3d(0, first, 0) : Eigen::Vector3d(0, 2 * second * latent[1], first);
    means[k] = chain_rule(link, derivative, latent) + second * slope_variance;
    sds[k] = std::sqrt(std::max(0.0, gradient.dot(left * gradient)) + 2 * std::pow(second * slope_variance, 2));
  }
  for (int k = 0; k < kNodes; ++k)
    sds[k] = std::max({sds[k], std::abs(means[std::min(k + 1, kNodes - 1)] - means[std::max(k - 1, 0)]) / 4, 1e-300});
  const auto quantile = [&](double probability) {
    Interval bracket{(means - width * sds).minCoeff(), (means + width * sds).maxCoeff()};
    for (int step = 0; step < kBisections; ++step) {
      const double middle = std::midpoint(bracket.from, bracket.to);
      const double below = (weights * ((middle - means) / sds).unaryExpr(&normal_cdf)).sum();
      (below < probability ? bracket.from : bracket.to) = middle;
    }
    return bracket.to;
  };
  const double lower = quantile(normal_cdf(-width)), upper = quantile(normal_cdf(width));
  return {std::clamp((weights * means).sum(), lower, std::max(lower, upper)), lower, upper};
}

}  // namespace bfda
