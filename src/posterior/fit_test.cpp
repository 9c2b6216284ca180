#include "posterior/fit_test.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace bfda {
namespace {

double chi_square_3_tail(double x) {
  return std::erfc(std::sqrt(x / 2)) + std::sqrt(2 * x / std::numbers::pi) * std::exp(-x / 2);
}

}  // namespace

double QuartileCounts::statistic() const {
  const double expected = count_ / 4.0;
  double sum = 0;
  for (const int cell : {count_ - above_[0], above_[0] - above_[1], above_[1] - above_[2], above_[2]}) {
    sum += (cell - expected) * (cell - expected);
  }
  return sum / expected;
}

double fit_test_p_value(std::span<double> statistics) {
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
