#include <boost/math/distributions/students_t.hpp>
#include <boost/math/special_functions/bessel.hpp>
#include <boost/math/special_functions/beta.hpp>
#include <boost/math/special_functions/erf.hpp>
#include <boost/math/tools/minima.hpp>

#include "core/numerics.hpp"

namespace bfda {
namespace {

using InDouble = boost::math::policies::policy<boost::math::policies::promote_double<false>>;

}  // namespace

double normal_quantile(double probability) {
  return -std::sqrt(2.0) * boost::math::erfc_inv(2 * probability, InDouble());
}

double student_quantile(double probability, double degrees) {
  return quantile(boost::math::students_t_distribution<double, InDouble>(degrees), probability);
}

double fisher_tail(double value, double upper_degrees, double lower_degrees) {
  return boost::math::ibeta(lower_degrees / 2, upper_degrees / 2,
                            lower_degrees / (lower_degrees + upper_degrees * value), InDouble());
}

double log_gamma(double x) {
  int sign = 0;
  return lgamma_r(x, &sign);
}

double bessel_k(double order, double argument) {
  return boost::math::cyl_bessel_k(order, argument, InDouble());
}

double minimise_scalar(const std::function<double(double)>& objective, Interval range, int steps) {
  const double spacing = (range.to - range.from) / (steps - 1);
  std::pair<double, double> best{range.from, INFINITY};
  for (const double point : evenly_spaced(range, steps)) {
    if (const double value = objective(point); value < best.second) best = {point, value};
  }
  constexpr int kBits = 10;
  const auto refined = boost::math::tools::brent_find_minima(objective, std::max(range.from, best.first - spacing),
                                                             std::min(range.to, best.first + spacing), kBits);
  return refined.second < best.second ? refined.first : best.first;
}

}  // namespace bfda
