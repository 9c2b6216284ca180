#pragma once

#include "model/error_terms.hpp"

namespace bfda::migrations {

/// Up to format 4 a fit has no rivals. Its curves' bands are widened in their place, for the noise that the curves may
/// have followed as if it were detail.
struct Widening final : GaussianTerm {
  double ceiling = 0;         // the largest constant noise variance that explains the data nearly as well
  double rival_variance = 0;  // of heteroscedastic noise that does so too, with these profiles; zero without any
  Profile rival_by_time, rival_by_level;
  LevelError level{{}};  // of the fit's own noise

  /// Were the noise variance v_max and not v, the variance of a fit with the leverage h would be larger by
  /// h^2 (v_max - v), and h is about Var(f) / v.
  [[nodiscard]] double curve_variance(const BasisRow& row, const Marginal& curve) const override {
    if (row.derivative > 0) return 0;
    const double excess = level.curve_variance(row, curve);
    const double largest = std::max(ceiling, rival_variance * rival_by_time(row.time) * rival_by_level(curve.mean));
    const double leverage = std::min(1.0, (curve.variance + excess) / curve.noise_variance);
    return leverage * leverage * std::max(0.0, largest - curve.noise_variance);
  }
};

}  // namespace bfda::migrations
