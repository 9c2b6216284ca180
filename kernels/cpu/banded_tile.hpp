// From curves' statistics in a spline basis, where they are banded, to those in the engines' coordinates.
#pragma once

#include "common/statistics.hpp"
#include "cpu/dense.hpp"

namespace bfda::cpu {

/// B'B and B'x of a tile of curves, one to a SIMD lane.
class BandedTile {
 public:
  static constexpr std::size_t kCount = LoneCurves<double>::kTile;
  static constexpr std::ptrdiff_t kBands = 4, kEntries = kBands + 1;  // for a spline

  explicit BandedTile(std::ptrdiff_t splines) : values_(splines * kEntries * kCount) {}

  /// Entry (spline, spline + offset) of B'B, and that of B'x at the offset kBands.
  double& operator()(std::size_t curve, std::ptrdiff_t spline, std::ptrdiff_t offset) {
    return values_[(spline * kEntries + offset) * kCount + curve];
  }
  void clear() { std::ranges::fill(values_, 0); }
  /// Writes [F' B'B F; x'B F] as one tile of LoneCurves, given F'.
  void project(const Panel& transposed, double* tile) const;

 private:
  AlignedVector<double> values_;
};

}  // namespace bfda::cpu
