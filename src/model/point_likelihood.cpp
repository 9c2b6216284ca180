#include "model/point_likelihood.hpp"

#include "basis/bspline.hpp"
#include "model/tilted.hpp"

namespace bfda {
namespace {

constexpr double kWidestLog = 100;  // of a rate: nothing overflows within it

/// By Mills's ratio where the probability would underflow.
double log_normal_cdf(double x) {
  constexpr double kFarTail = -30;
  return x > kFarTail ? std::log(normal_cdf(x)) : -x * x / 2 - std::log(-x * std::sqrt(2 * kPi)) - 1 / (x * x);
}

/// log(Gamma(shape + count) / (Gamma(shape) shape^count))
double log_rising_ratio(double shape, double count) {
  constexpr double kNearlyPoisson = 1e6;  // beyond which the difference would be rounding
  if (count == 0) return 0;
  if (shape > kNearlyPoisson * count) return count * (count - 1) / (2 * shape);
  return log_gamma(count + shape) - log_gamma(shape) - count * std::log(shape);
}

}  // namespace

/// The chance that f is below the threshold X is E Phi((X - mean) / sd). A narrow f is widened to a fifth of X's
/// spread, which bounds the nodes and adds at most 4% to the variance of their difference.
Tails DiscreteLikelihood::split_at(const Datum& datum, Normal f) const {
  constexpr double kLeastShare = 0.2, kLongestStep = 0.6, kTail = 25;
  if (datum.value <= 0) return {0, 1};
  const Normal guess = threshold(datum);
  if (std::isinf(guess.mean)) return {1, 0};
  const double spread = std::sqrt(guess.variance), sd = std::max(std::sqrt(f.variance), kLeastShare * spread);
  Tails sums;
  walk_nodes(
      guess.mean, std::min({spread, sd, kLongestStep}), kTail,
      [&](double x) { return log_threshold_density(datum, x); },
      [&](double x, double weight) {
        const double smaller = normal_cdf(-std::abs(x - f.mean) / sd);
        sums.below += weight * (x < f.mean ? smaller : 1 - smaller);
        sums.above += weight * (x < f.mean ? 1 - smaller : smaller);
      });
  const double total = sums.below + sums.above;
  return {sums.below / total, sums.above / total};
}

Tails DiscreteLikelihood::tails(const Datum& datum, Normal f) const {
  Datum next = datum;
  ++next.value;
  return {split_at(datum, f).below, split_at(next, f).above};
}

Tails Binomial::tails(const Datum& datum, Normal f) const {
  if (datum.size > 1) return DiscreteLikelihood::tails(datum, f);
  if (datum.value > 0) return {expected_inverse(Link::logit, {-f.mean, f.variance}), 0};
  return {0, expected_inverse(Link::logit, f)};
}

/// The logit of Beta(y, n - y + 1).
Normal Binomial::threshold(const Datum& datum) const {
  const double rest = datum.size - datum.value + 1;
  if (rest <= 0) return {INFINITY, 1};
  return {std::log(datum.value / rest), 1 / datum.value + 1 / rest};
}

double NegativeBinomial::log_density(const Datum& datum, double f) const {
  f = std::min(f, kWidestLog);
  const double mean = datum.size * std::exp(f), own = shape_at(datum, mean);
  return datum.value * f - (datum.value + own) * std::log1p(mean / own) +
         (exponent == 0 ? 0 : log_rising_ratio(own, datum.value));
}

double NegativeBinomial::log_normaliser(const Datum& datum) const {
  return exponent == 0 ? log_rising_ratio(shape, datum.value) : 0;
}

/// A shape that moves with f leaves the threshold no simple density, so the distribution function itself is averaged.
Tails NegativeBinomial::tails(const Datum& datum, Normal f) const {
  if (exponent == 0) return Poisson::tails(datum, f);
  constexpr double kTail = 22, kShortestStep = 0.2;
  const double sd = std::sqrt(f.variance);
  const double spread = std::sqrt(1 / (datum.value + 1) + 1 / shape_at(datum, datum.value));
  Tails sums;
  double total = 0;
  walk_nodes(
      0, std::clamp(spread / sd, kShortestStep, 1.0), kTail, [](double z) { return -z * z / 2; },
      [&](double z, double weight) {
        const double mean = datum.size * std::exp(std::clamp(f.mean + sd * z, -kWidestLog, kWidestLog));
        const double own = shape_at(datum, mean), next = datum.value + 1;
        // Both are incomplete beta functions.
        if (datum.value > 0) sums.below += weight * fisher_tail(mean / datum.value, 2 * datum.value, 2 * own);
        sums.above += weight * fisher_tail(next / mean, 2 * own, 2 * next);
        total += weight;
      });
  return {sums.below / total, sums.above / total};
}

double CensoredNormal::log_density(const Datum& datum, double f) const {
  const double z = (f - datum.value) / datum.sd;
  return is_normal(datum) ? -z * z / 2 : log_normal_cdf(datum.censoring * z);
}

Tails CensoredNormal::tails(const Datum& datum, Normal f) const {
  const double z = (datum.value - f.mean) / std::sqrt(f.variance + datum.sd * datum.sd);
  return {datum.censoring < 0 ? 0 : normal_cdf(z), datum.censoring > 0 ? 0 : normal_cdf(-z)};
}

Datum CensoredNormal::completed(Datum datum, double level) const {
  if (!(datum.sd > 0))
    datum.sd = std::sqrt(variance * by_time(period ? fold(datum.time, *period) : datum.time) * by_level(level));
  return datum;
}

std::shared_ptr<const PointLikelihood> CensoredNormal::with_parameters(const Vector& values) const {
  const auto other = std::make_shared<CensoredNormal>(*this);
  other->variance = std::exp(values[0]);
  return other;
}

}  // namespace bfda
