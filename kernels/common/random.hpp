// Addressed random numbers: a draw is a pure function of where it is used, never of what was drawn before.
#pragma once

#include <cmath>
#include <cstdint>

#include "common/portable.hpp"

namespace bfda {

/// Part of every address, so the values fix what a seed means: append only.
enum class Purpose : std::uint32_t {
  curve,
  remainder_diagonal,
  noise,
  bartlett,
  bartlett_diagonal,
  mean,
  scale,
  move_step,
  move_accept,
  start,
  residual,
  subsample,
  simulate_times,
  simulate_signal,
  simulate_noise,
  shift,
  plug_in,
  momentum,
  trajectory,
  path,
  row,
  row_diagonal,
  subject,
};

struct Words {
  std::uint32_t x, y, z, w;
};

struct Address {
  std::uint64_t seed;
  std::uint32_t chain;  // below 65,536
  std::uint32_t sweep;
  Purpose purpose;

  /// Philox's counter for the four words in `slot` of `item`: a curve, or a row of a matrix.
  [[nodiscard]] BFDA_PORTABLE Words counter(std::uint32_t item, std::uint32_t slot) const {
    return {slot, item, sweep, chain | (static_cast<std::uint32_t>(purpose) << 16U)};
  }
  [[nodiscard]] BFDA_PORTABLE Address with(Purpose other) const { return {seed, chain, sweep, other}; }
};

constexpr double kPi = 3.14159265358979323846;

/// Strictly inside (0, 1), but for rounding up to 1 in single precision.
template <class Real>
BFDA_PORTABLE Real unit_uniform(std::uint32_t word) {
  return (static_cast<Real>(word) + Real(0.5)) * Real(0x1p-32);
}

/// Box and Muller's transform.
BFDA_PORTABLE void normal_pair(std::uint32_t radial, std::uint32_t angular, double& first, double& second) {
  const double radius = std::sqrt(-2 * std::log(unit_uniform<double>(radial)));
  const double angle = 2 * kPi * (unit_uniform<double>(angular) - 0.5);
  first = radius * std::cos(angle);
  second = radius * std::sin(angle);
}

/// The draws of one item. `Philox::generate(counter, seed)` must be Philox4x32-10.
template <class Philox>
class RandomItem {
 public:
  BFDA_PORTABLE RandomItem(const Address& address, std::uint32_t item) : address_(address), item_(item) {}

  [[nodiscard]] BFDA_PORTABLE Words words(std::uint32_t slot) const {
    return Philox::generate(address_.counter(item_, slot), address_.seed);
  }

  [[nodiscard]] BFDA_PORTABLE double uniform(std::uint32_t slot = 0) const {
    const Words bits = words(slot);
    return (static_cast<double>(bits.x) + (static_cast<double>(bits.y >> 12U) + 0.5) * 0x1p-20) * 0x1p-32;
  }

  /// Normals 4 * slot to 4 * slot + 3 come from one slot.
  [[nodiscard]] BFDA_PORTABLE double normal(std::uint32_t index = 0) const {
    const Words bits = words(index / 4);
    const bool upper_half = index % 4 >= 2;
    double first = 0;
    double second = 0;
    normal_pair(upper_half ? bits.z : bits.x, upper_half ? bits.w : bits.y, first, second);
    return index % 2 == 0 ? first : second;
  }

  /// Gamma of rate 1 by Marsaglia and Tsang's method, one slot to an attempt. NaN if `shape` is not positive.
  [[nodiscard]] BFDA_PORTABLE double gamma(double shape) const {
    if (!(shape > 0)) return NAN;
    const double offset = (shape < 1 ? shape + 1 : shape) - 1.0 / 3;
    const double spread = 1 / std::sqrt(9 * offset);
    for (std::uint32_t attempt = 0;; ++attempt) {
      const Words bits = words(attempt);
      double z = 0;
      double unused = 0;
      normal_pair(bits.x, bits.y, z, unused);
      const double base = 1 + spread * z;
      if (base <= 0) continue;
      const double cube = base * base * base;
      const auto u = unit_uniform<double>(bits.z);
      if (u < 1 - 0.0331 * z * z * z * z || std::log(u) < z * z / 2 + offset * (1 - cube + std::log(cube))) {
        return offset * cube * (shape < 1 ? std::pow(unit_uniform<double>(bits.w), 1 / shape) : 1.0);
      }
    }
  }

  /// Diagonal entry `row` of a lower-triangular B with normals below it, such that B'B ~ Wishart(degrees, I).
  [[nodiscard]] BFDA_PORTABLE double bartlett_diagonal(double degrees, int size, int row) const {
    return std::sqrt(2 * gamma((degrees - size + row + 1) / 2));
  }

 private:
  Address address_;
  std::uint32_t item_;
};

}  // namespace bfda
