// The B-splines at one time, for the host and the GPU alike.
#pragma once

#include <cmath>

#include "common/portable.hpp"

namespace bfda {

/// The knot spans whose reciprocals one interval's recurrence takes, for a cubic.
constexpr int kKnotSpans = 6;

/// The time in a period that is a whole number of its lengths away. Its end is folded onto its start.
BFDA_PORTABLE double fold(double time, double start, double length) {
  constexpr double kRounding = 1e-9;  // of a period
  const double folded = time - length * std::floor((time - start) / length + kRounding);
  return folded < start ? start : folded;
}

/// The `Order` splines that are not zero in an interval, by Cox and de Boor's recurrence, whose last `derivative`
/// stages difference instead of blend. `knot` points at the interval's end.
template <int Order>
BFDA_PORTABLE void spline_values(const double* knot, const double* reciprocals, double time, int derivative,
                                 double* values) {
  values[0] = 1;
  for (int degree = 1; degree < Order; ++degree) {
    const bool difference = degree >= Order - derivative;
    double carried = 0;
    for (int j = 0; j < degree; ++j) {
      const double share = values[j] * *reciprocals++;
      values[j] = carried + share * (difference ? -degree : knot[j] - time);
      carried = share * (difference ? degree : time - knot[j - degree]);
    }
    values[degree] = carried;
  }
}

}  // namespace bfda
