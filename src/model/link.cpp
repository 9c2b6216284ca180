#include "model/link.hpp"

namespace bfda {
namespace {

/// By the trapezoid rule, whose error falls as exp(-2 pi^2 / step) for the logistic function's poles.
double expected_logistic(Normal latent) {
  constexpr double kReach = 5, kLongestStep = 1.5;
  const double side = latent.mean > 0 ? -1 : 1, sd = std::sqrt(latent.variance);
  const double step = std::min(1.25, kLongestStep / sd);
  // The smaller of the two probabilities has its mass up to `sd` standard deviations from the mean.
  const auto below = static_cast<int>(kReach / step), above = static_cast<int>((kReach + std::min(sd, kReach)) / step);
  double sum = 0, total = 0;
  for (int node = -below; node <= above; ++node) {
    const double z = node * step, weight = std::exp(-z * z / 2);
    sum += weight * logistic(side * latent.mean + sd * z);
    total += weight;
  }
  return side > 0 ? sum / total : 1 - sum / total;
}

}  // namespace

double inverse_link(Link link, double latent, int derivative) {
  constexpr double kLargestLog = 700;
  if (link == Link::log) return std::exp(std::min(latent, kLargestLog));
  if (link == Link::identity) return derivative == 0 ? latent : 2 - derivative;
  const double p = logistic(latent);
  if (derivative == 0) return p;
  const double q = logistic(-latent);
  return derivative == 1 ? p * q : p * q * (q - p);
}

double expected_inverse(Link link, Normal latent) {
  if (link == Link::logit) return expected_logistic(latent);
  return inverse_link(link, latent.mean + (link == Link::log ? latent.variance / 2 : 0));
}

}  // namespace bfda
