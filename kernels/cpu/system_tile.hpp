// Small definite systems, one to a SIMD lane: several times as fast as the dense routines, up to some 64 rows.
#pragma once

#include <array>

#include "common/statistics.hpp"

namespace bfda::cpu {

struct SystemTile {
  static constexpr std::size_t kCount = LoneCurves<double>::kTile;

  LoneCurves<double> systems;                  // each is a packed [V; x']
  std::array<double, kCount> log_densities{};  // -(log|V| + x' V^-1 x) / 2, or NaN if V is not definite

  /// Leaves the entries as they are, which must all be set anew.
  void resize(int size) {
    systems.count = kCount, systems.rank = size, systems.entries = packed_size(size);
    systems.ids.resize(kCount);
    systems.values.resize(kCount * systems.entries);
  }
  /// Row `size` is the vector.
  double& operator()(std::size_t system, std::ptrdiff_t row, std::ptrdiff_t column) {
    return systems.values[(row * (row + 1) / 2 + column) * kCount + system];
  }
};

/// Sets the densities. If `inverting`, each system becomes [V^-1; (V^-1 x)'].
void solve_tile(SystemTile& tile, bool inverting);

}  // namespace bfda::cpu
