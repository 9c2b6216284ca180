#include "posterior/normal_mixture.hpp"

#include <numbers>
#include <numeric>

namespace bfda {

double NormalMixture::mean() const {
  double sum = 0;
  for (const Component& own : components()) sum += own.weight * own.mean;
  return sum;
}

double NormalMixture::variance() const {
  const double centre = mean();
  double sum = 0;
  for (const Component& own : components()) sum += own.weight * (own.sd * own.sd + std::pow(own.mean - centre, 2));
  return sum;
}

Estimate NormalMixture::estimate(double width) const {
  if (const Component& only = components_[0]; count_ == 1)
    return {only.mean, only.mean - width * only.sd, only.mean + width * only.sd};
  const double centre = mean();
  return {centre, std::min(centre, bound(-1, width)), std::max(centre, bound(1, width))};
}

/// Newton's method on the log of the tail's probability, which is nearly a parabola. The components' own bounds
/// bracket the root, and a step that leaves the bracket is replaced by bisection.
double NormalMixture::bound(double side, double width) const {
  constexpr int kMostSteps = 60;
  constexpr double kTolerance = 1e-3;  // of that log, before a last step that squares it
  const double wanted = std::erfc(width / std::numbers::sqrt2);
  Interval bracket{INFINITY, -INFINITY};
  for (const Component& own : components()) {
    const double bound = side * own.mean + width * own.sd;
    bracket = {std::min(bracket.from, bound), std::max(bracket.to, bound)};
  }
  double point = std::clamp(side * mean() + width * std::sqrt(variance()), bracket.from, bracket.to);
  for (int step = 0; step < kMostSteps && bracket.from < bracket.to; ++step) {
    double tail = 0, density = 0;  // both doubled
    for (const Component& own : components()) {
      const double scale = std::max(std::numbers::sqrt2 * own.sd, 1e-300), z = (point - side * own.mean) / scale;
      tail += own.weight * std::erfc(z);
      density += own.weight * std::exp(-z * z) * 2 * std::numbers::inv_sqrtpi / scale;
    }
    const double excess = std::log(tail / wanted), next = point + excess * tail / density;
    (excess > 0 ? bracket.from : bracket.to) = point;
    const bool is_inside = next >= bracket.from && next <= bracket.to;
    if (std::abs(excess) < kTolerance) return side * (is_inside ? next : point);
    point = is_inside ? next : std::midpoint(bracket.from, bracket.to);
  }
  return side * point;
}

}  // namespace bfda
