#include "model/spline_gaussian.hpp"

namespace bfda {

void SplineGaussian::expect_grid(const SplineBasis& basis, std::vector<double> sites, const Vector& variances) {
  const std::vector<BasisRow> rows = basis.at(sites);
  auto whole = std::make_shared<WholeGrid>(WholeGrid{std::move(sites), variances, {}, {}, band_of(covariance.view())});
  among_rows(covariance.view(), rows, whole->precision);
  whole->precision.view().diagonal() += variances;
  whole->precision.assign(nearest_factor(whole->precision.view()).inverse());
  const dense::Panel cross = at_rows(covariance, rows);
  dense::multiply_transposed(cross, whole->precision, whole->gain);
  add_band(whole->gain, cross, -1, whole->band);
  grid = std::move(whole);
}

}  // namespace bfda
