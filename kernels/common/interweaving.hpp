#pragma once

// The scalar parts of Engine::interweave, shared by all engines.

#include "common/random.hpp"

namespace bfda {

/// Its curves are drawn anew, apart from those of `draw_curves` in the same sweep.
BFDA_PORTABLE std::uint32_t interweaving_sweep(std::uint32_t sweep) {
  return sweep | (1U << 30U);
}

/// The conditional distribution of x, where U_kk is multiplied by exp(-x). That moves each curve by (exp(x) - 1) z l,
/// for z = U_kk zeta_k and column k of U^-1, l.
struct DiagonalConditional {
  double curvature;  // r sum z^2 l' G l
  double slope;      // r sum z l' (h - G zeta)
  double size;       // s U_kk^2
  double degrees;    // of its chi-square prior: delta + k

  [[nodiscard]] BFDA_PORTABLE double log_density(double x) const {
    const double change = std::expm1(x);
    return change * (slope - curvature * change / 2) - degrees * x - size * std::expm1(-2 * x) / 2;
  }

  /// A slice step from x = 0, with an interval of fixed width that only shrinks (Neal, 2003).
  template <class Philox>
  [[nodiscard]] BFDA_PORTABLE double draw(const Address& address, int row) const {
    constexpr double kWidth = 2;
    constexpr std::uint32_t kMostTries = 100;  // by then the interval is as good as the point 0
    const RandomItem<Philox> random(address.with(Purpose::row_diagonal), row);
    const double level = std::log(random.uniform(0));
    double low = -kWidth * random.uniform(1), high = low + kWidth;
    for (std::uint32_t slot = 2; slot < kMostTries; ++slot) {
      const double x = low + (high - low) * random.uniform(slot);
      if (log_density(x) > level) return x;
      (x < 0 ? low : high) = x;
    }
    return 0;
  }
};

}  // namespace bfda
