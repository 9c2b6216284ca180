#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

namespace bfda {

/// A factor on the noise variance whose logarithm is a broken line, level beyond its ends. It is 1 if empty.
struct Profile {
  std::vector<double> knots, logs;

  /// The knot below, and how far the place is towards the next.
  [[nodiscard]] std::pair<std::size_t, double> locate(double place) const {
    const std::size_t above = std::upper_bound(knots.begin() + 1, knots.end() - 1, place) - knots.begin();
    return {above - 1, std::clamp((place - knots[above - 1]) / (knots[above] - knots[above - 1]), 0.0, 1.0)};
  }
  [[nodiscard]] double operator()(double place) const {
    if (knots.empty()) return 1;
    const auto [below, share] = locate(place);
    return std::exp(logs[below] + share * (logs[below + 1] - logs[below]));
  }
};

}  // namespace bfda
