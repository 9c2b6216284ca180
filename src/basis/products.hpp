// Products of matrices with the rows B of a spline basis, and their bands.
#pragma once

#include "basis/bspline.hpp"
#include "core/dense.hpp"

namespace bfda {

/// X B', for a matrix with a column per spline.
dense::Panel at_rows(const dense::Panel& matrix, const std::vector<BasisRow>& rows);

/// X A
dense::Panel times_banded(const dense::Panel& x, const BandedMatrix& banded);

/// Adds `weight` times the band of A B', which must be symmetric.
void add_band(const dense::Panel& a, const dense::Panel& b, double weight, BandedMatrix& band);

/// The entries that lie in the band.
BandedMatrix band_of(const Eigen::Ref<const Matrix>& matrix);

/// As the tuned products take them.
std::vector<dense::SplineRow> compact_rows(const std::vector<BasisRow>& rows);

/// B C B'. It costs nothing for the splines before and after those that the rows touch.
void among_rows(const Eigen::Ref<const Matrix>& covariance, const std::vector<BasisRow>& rows, dense::Panel& result);

}  // namespace bfda
