#pragma once

#include "model/normal_noise.hpp"

namespace bfda::migrations {

/// In format 2, noise by level is a function of the curve less its covariates' effects.
struct NoiseByAdjustedLevel final : NormalNoise {
  explicit NoiseByAdjustedLevel(NormalNoise noise) : NormalNoise(std::move(noise)) {}

  [[nodiscard]] WorkingData linearise(const CurveView& curve, const Cavities& cavities) const override {
    const std::vector<double> adjusted = to_list(curve.adjusted());
    return NormalNoise::linearise({curve.times, adjusted, curve.sds}, cavities);
  }
};

}  // namespace bfda::migrations
