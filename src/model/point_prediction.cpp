#include "model/point_prediction.hpp"

#include "model/normal_noise.hpp"

namespace bfda {
namespace {

double normal_density(double error, double variance) {
  return std::exp(-error * error / (2 * variance)) / std::sqrt(variance);
}

}  // namespace

/// Real curves have heavier tails than the pilot's. So with a small probability the curve's own variance is multiplied
/// by 1 + 50 u^3, for its share u in the error's variance: where u is large, a large error is a turn of the curve and
/// no fault.
double PointPrediction::ordinary_density() const {
  constexpr double kTurnShare = 0.03, kTurnVariance = 50;
  const double unsure = curve_variance / variance();
  const double turn = noise_variance + curve_variance * (1 + kTurnVariance * unsure * unsure * unsure);
  return (1 - kTurnShare) * normal_density(excess(), variance()) + kTurnShare * normal_density(excess(), turn);
}

double PointPrediction::outlier_variance(std::size_t component) const {
  const double in_component = curve_variance + outlier_inflation(component) * noise_variance;
  return component + 1 < kOutlierComponents ? in_component : std::max(in_component, error * error);
}

double PointPrediction::outlier_density(std::size_t component) const {
  return normal_density(excess(), outlier_variance(component));
}

double PointPrediction::log_density(const std::vector<double>& outlier_shares) const {
  double density = (1 - as_vector(outlier_shares).sum()) * normal_density(error, variance()) + 1e-290;
  for (std::size_t k = 0; k < outlier_shares.size(); ++k)
    density += outlier_shares[k] * normal_density(error, outlier_variance(k));
  return std::log(density / std::sqrt(2 * kPi));
}

}  // namespace bfda
