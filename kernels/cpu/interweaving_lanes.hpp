#pragma once

// The passes of Interweaver over the curves. Unless said otherwise, a panel has a row for each curve.

#include <array>

#include "common/statistics.hpp"
#include "cpu/dense.hpp"

namespace bfda::cpu {

/// Rows of U that share a pass over G.
constexpr int kRowsAtOnce = 4;
using RowProducts = std::array<Panel, kRowsAtOnce>;

/// G l for a tile of lone curves and for those columns l of `lower` that begin at `corner`, among the coordinates from
/// there on. `lower` has columns to spare.
void multiply_tile(const LoneCurves<double>& curves, std::size_t first, const Panel& lower, int corner,
                   RowProducts& products);

/// The one column of `result` <- the sum of `weights[j]` times column j, for j in [begin, end).
void combine_columns(const Panel& values, int begin, int end, const double* weights, Panel& result);

/// Moves each curve by its `length` along the `direction` l, from coordinate `corner` on. `pushed` has G l.
void move_curves(const Panel& lengths, const double* direction, const Panel& pushed, int corner, Panel& draws,
                 Panel& residuals);

/// `scaled` <- as many leading rows of `values` as it has, with each column times the root of its entry in `squares`.
void scale_columns(const Panel& values, const Panel& squares, Panel& scaled);

}  // namespace bfda::cpu
