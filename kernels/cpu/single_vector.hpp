// The dense routines for one right-hand side, which run along a factor's columns. Those of dense.hpp run across their
// right-hand sides, and would leave all lanes but one idle. A vector is a panel with one column and zeros for padding.
#pragma once

#include "cpu/dense.hpp"

namespace bfda::cpu {

/// The lower triangle of P + r G, for a G without padding. The sum's padding is zero.
void add_lower_triangles(const Panel& p, double r, const double* g, Panel& sum);
/// x <- L^-1 x and x <- L^-T x
void solve_forward(const Panel& factor, Panel& x);
void solve_backward(const Panel& factor, Panel& x);
/// sum += L x
void add_lower_product(const Panel& factor, const Panel& x, Panel& sum);
/// Adds [x x'; weight x'] to a packed triangle (see packed_index).
void add_packed_scatter(const Panel& x, double weight, double* packed);

}  // namespace bfda::cpu
