#include "model/spline_gaussian.hpp"

namespace bfda {

SplineGaussian::SplineGaussian(Vector centre, const Matrix& root, std::optional<MarkovProcess> process)
    : mean(std::move(centre)), transposed_root(root.transpose()), markov(std::move(process)) {
  if (markov) return;
  covariance.assign(dense::gram(root));
  is_diagonal = covariance.view().diagonal().all() && covariance.view().isDiagonal(0);
}

Matrix SplineGaussian::among(const std::vector<BasisRow>& rows) const {
  if (markov) return markov->among(rows) + dense::gram(at_rows(transposed_root, rows).view().transpose());
  dense::Panel result;
  among_rows(covariance.view(), rows, result);
  return result.view();
}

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
