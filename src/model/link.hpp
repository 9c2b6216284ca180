#pragma once

#include <cmath>

#include "core/options.hpp"

namespace bfda {

/// The function g for which g(a value's typical size) is the Gaussian curve.
enum class Link { identity, logit, log };
template <>
inline constexpr std::array kWords<Link>{"identity", "logit", "log"};

inline Link link_of(Family family) {
  if (family == Family::normal) return Link::identity;
  return family == Family::binary ? Link::logit : Link::log;
}

struct Normal {
  double mean = 0, variance = 1;
};

inline double logistic(double x) {
  return 1 / (1 + std::exp(-x));
}

/// log(1 + exp(x)), without overflow.
inline double softplus(double x) {
  return std::max(x, 0.0) + std::log1p(std::exp(-std::abs(x)));
}

inline double normal_cdf(double x) {
  return std::erfc(-x / std::sqrt(2.0)) / 2;
}

/// The inverse link, or its first or second derivative.
double inverse_link(Link link, double latent, int derivative = 0);

/// The expectation of the inverse link.
double expected_inverse(Link link, Normal latent);

}  // namespace bfda
