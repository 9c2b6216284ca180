#pragma once

// Products with a matrix B whose rows each have four consecutive entries, as cubic splines give. Their cost depends on
// the rows alone. A symmetric matrix among the rows is packed, row by row.

#include <array>
#include <cstddef>
#include <span>

namespace bfda::cpu {

struct SplineRow {
  std::array<double, 4> values;
  std::ptrdiff_t first;
};

/// packed <- B C B', for a symmetric C whose columns are `stride` apart.
void pack_among_rows(const double* covariance, std::ptrdiff_t stride, std::span<const SplineRow> rows, double* packed);

/// Adds B' S B to `half` and its transpose together.
void add_half_from_rows(const double* packed, std::span<const SplineRow> rows, double* half, std::ptrdiff_t stride);

/// x <- scale (x - sum of `weights[k]` times `others[k]`), for columns of this length.
void eliminate_columns(double* x, const std::array<const double*, 3>& others, const std::array<double, 3>& weights,
                       double scale, std::ptrdiff_t length);

}  // namespace bfda::cpu
