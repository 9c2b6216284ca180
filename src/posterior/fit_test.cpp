#include "posterior/fit_test.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

namespace bfda {
namespace {

double chi_square_3_tail(double x) {
  return std::erfc(std::sqrt(x / 2)) + std::sqrt(2 * x / std::numbers::pi) * std::exp(-x / 2);
}

}  // namespace

double count_above(std::span<const double> residuals, double edge) {
  return static_cast<double>((as_vector(residuals).array() > edge).count());
}

double quartile_statistic(double points, std::span<const double, kQuartiles> above) {
  const double expected = points / 4;
  double sum = 0;
  for (const double cell : {points - above[0], above[0] - above[1], above[1] - above[2], above[2]})
    sum += (cell - expected) * (cell - expected);
  return sum / expected;
}

double quartile_statistic(std::span<const double> residuals) {
  std::array<double, kQuartiles> above{};
  for (int q = 0; q < kQuartiles; ++q) above.at(q) = count_above(residuals, normal_quartile(q));
  return quartile_statistic(static_cast<double>(residuals.size()), above);
}

double fit_test_p_value(const Matrix& residuals) {
  std::vector<double> statistics(residuals.cols());
  for (Index j = 0; j < residuals.cols(); ++j)
    statistics[j] = quartile_statistic({residuals.col(j).data(), static_cast<std::size_t>(residuals.rows())});
  return fit_test_p_value(std::move(statistics));
}

/// Each draw's statistic is chi-square under the model, with the tail Q. However the J draws depend on each other, the
/// r-th smallest, T, has a p-value of at most J Q(T) / (J - r + 1) (Yuan and Johnson, 2012).
double fit_test_p_value(std::vector<double> statistics) {
  std::sort(statistics.begin(), statistics.end());
  const auto draws = static_cast<double>(statistics.size());
  const int ranks = std::max(3, static_cast<int>(draws / 50));
  double least = 1;
  for (int i = 0; i < ranks; ++i) {
    const double rank = std::clamp(std::round(draws * (0.005 + 0.99 * i / (ranks - 1))), 1.0, draws);
    least =
        std::min(least, draws * chi_square_3_tail(statistics[static_cast<std::size_t>(rank) - 1]) / (draws - rank + 1));
  }
  return least;
}

}  // namespace bfda
