#include "model/spline_gaussian.hpp"

namespace bfda {

SplineGaussian::SplineGaussian(Vector centre, const Matrix& root)
    : mean(std::move(centre)),
      transposed_root(root.transpose()),
      covariance(dense::gram(root)),
      is_diagonal(covariance.view().diagonal().all() && covariance.view().isDiagonal(0)) {}

void SplineGaussian::expect_grid(const SplineBasis& basis, std::vector<double> sites, const Vector& variances) {
  const std::vector<BasisRow> rows = basis.at(sites);
  WholeGrid whole{.sites = std::move(sites), .variances = variances, .band = band_of(covariance.view())};
  among_rows(covariance.view(), rows, whole.precision);
  whole.precision.view().diagonal() += variances;
  const dense::Cholesky factor = nearest_factor(whole.precision.view());
  whole.log_determinant = factor.log_determinant();
  whole.precision.assign(factor.inverse());
  const dense::Panel cross = at_rows(covariance, rows);
  dense::multiply_transposed(cross, whole.precision, whole.gain);
  add_band(whole.gain, cross, -1, whole.band);
  grid = std::make_shared<WholeGrid>(std::move(whole));
}

}  // namespace bfda
