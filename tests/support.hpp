#pragma once

#include <gmock/gmock.h>

#include <bfda/bfda.hpp>

#include "core/numerics.hpp"

namespace bfda {

/// How many standard errors the mean of independent values lies from `expected`.
inline double z_score(const Vector& values, double expected = 0) {
  const auto count = static_cast<double>(values.size());
  const double variance = (values.array() - values.mean()).square().sum() / (count - 1);
  return variance > 0 ? (values.mean() - expected) / std::sqrt(variance / count) : values.mean() - expected;
}

/// Seeds are fixed, so this bound only has to be rare enough to survive changes of the draws' addresses.
constexpr double kZBound = 4;

inline double rms(const Matrix& values) {
  return std::sqrt(values.array().square().mean());
}

inline auto is_rejected_with(const std::string& text) {
  return testing::ThrowsMessage<InputError>(testing::HasSubstr(text));
}

inline Simulation simulated(Design design, int curves, int points, std::uint64_t seed = 1) {
  return simulate({.design = design, .curves = curves, .points = points, .seed = seed});
}

/// A short run of fixed length.
inline FitOptions quick(int draws = 100) {
  return {.chains = 2, .draws = draws, .burnin = 50};
}

}  // namespace bfda
