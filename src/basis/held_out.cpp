#include "basis/held_out.hpp"

namespace bfda {
namespace {

/// Adds ever more to the diagonal while rounding leaves the matrix indefinite.
dense::Cholesky nearest_factor(Matrix matrix) {
  for (double ridge = 1e-14;; ridge *= 100) {
    dense::Cholesky factor(matrix);
    if (factor.definite() || ridge > 1) return factor;
    matrix.diagonal() *= 1 + ridge;
  }
}

}  // namespace

void among_rows(const Matrix& covariance, const std::vector<BasisRow>& rows, dense::Panel& result) {
  const Index points = std::ssize(rows);
  result.reset(points, points);
  for (Index j = 0; j < points; ++j) {
    const auto columns = covariance.middleCols<4>(rows[j].first);
    for (Index i = j; i < points; ++i)
      result(i, j) = result(j, i) = rows[i].values.dot(columns.middleRows<4>(rows[i].first) * rows[j].values);
  }
}

void PointPrecision::factor(const std::vector<BasisRow>& rows, const Vector& variances) {
  if (std::ranges::equal(rows, times_, {}, &BasisRow::time) && variances == variances_) return;
  times_.resize(rows.size());
  std::ranges::transform(rows, times_.begin(), &BasisRow::time);
  variances_ = variances;
  whole_.resize(0, 0);
  if (std::ssize(rows) <= law_->transposed_root.rows())
    among_points(rows);
  else
    among_coordinates(rows);
}

void PointPrecision::among_points(const std::vector<BasisRow>& rows) {
  dense::Panel covariance;
  among_rows(law_->covariance, rows, covariance);
  covariance.view().diagonal() += variances_;
  whole_ = nearest_factor(covariance.view()).inverse();
  diagonal_ = whole_.diagonal();
  neighbours_ = Vector::NullaryExpr(whole_.rows() - 1, [&](Index j) { return whole_(j + 1, j); });
}

void PointPrecision::among_coordinates(const std::vector<BasisRow>& rows) {
  const dense::Panel& root = law_->transposed_root;
  const Index points = std::ssize(rows);
  BandedMatrix gram(root.columns());
  for (Index j = 0; j < points; ++j) rows[j].add_outer(1 / variances_[j], gram);
  dense::Panel precision;
  dense::multiply_transposed(dense::Panel(gram.left_product(root.view())), root, precision);
  precision.view().diagonal().array() += 1;
  const Matrix whitened =
      nearest_factor(precision.view()).forward(dense::Panel(root.view().transpose())).view().transpose();
  part_.resize(root.rows(), points);
  for (Index j = 0; j < points; ++j)
    part_.col(j).noalias() = whitened.middleCols<4>(rows[j].first).lazyProduct(rows[j].values / variances_[j]);
  constexpr double kRounding = 1e-13;
  const Vector precisions = variances_.cwiseInverse();
  diagonal_ = (precisions - part_.colwise().squaredNorm().transpose()).cwiseMax(kRounding * precisions);
  neighbours_ = -part_.leftCols(points - 1).cwiseProduct(part_.rightCols(points - 1)).colwise().sum();
}

Vector PointPrecision::times(const Vector& residuals) const {
  if (whole_.size() > 0) return whole_ * residuals;
  return residuals.cwiseQuotient(variances_) - part_.transpose() * (part_ * residuals);
}

}  // namespace bfda
