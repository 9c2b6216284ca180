#include "posterior/projection.hpp"

namespace bfda {

Projection::Projection(const FitState& fit, std::vector<double> grid, Matrix weights)
    : grid_(std::move(grid)), weights_(std::move(weights)) {
  Matrix formed;
  known_.emplace_back(&fit.model.basis, onto(fit.model.basis, formed));
  for (const Rival& rival : fit.model.rivals) known_.emplace_back(&rival.basis, onto(rival.basis, formed));
}

const Matrix& Projection::onto(const SplineBasis& basis, Matrix& formed) const {
  for (const auto& [known, sums] : known_) {
    if (known == &basis) return sums;
  }
  formed.setZero(weights_.rows(), basis.size());
  const std::vector<BasisRow> rows = basis.at(grid_);
  for (Index j = 0; j < weights_.cols(); ++j)
    formed.middleCols<4>(rows[j].first).noalias() += weights_.col(j) * rows[j].values.transpose();
  return formed;
}

Vector Projection::mean(const SmoothedCurve& curve) const {
  Matrix formed;
  Vector sums = Vector::Zero(weights_.rows());
  for (std::size_t k = 0; k < curve.components(); ++k) {
    const CurveComponent& own = curve.component(k);
    sums += own.weight * (onto(*own.basis, formed) * own.coefficients);
  }
  if (curve.is_alone && curve.effects != nullptr) sums -= known_[0].second * curve.effects->shift;
  return sums;
}

/// By the law of total covariance.
Matrix Projection::covariance(const SmoothedCurve& curve) const {
  const Vector centre = mean(curve);
  Matrix formed, sum = Matrix::Zero(centre.size(), centre.size());
  for (std::size_t k = 0; k < curve.components(); ++k) {
    const CurveComponent& own = curve.component(k);
    const Matrix& sums = onto(*own.basis, formed);
    sum += own.weight * own.covariance_of(sums);
    if (curve.components() > 1) sum += own.weight * dense::gram(sums * own.coefficients - centre);
  }
  if (curve.effects != nullptr && curve.effects->is_uncertain()) {
    const Matrix loaded = dense::product(known_[0].second, curve.effects->absorbed);
    sum += dense::product(dense::product(loaded, curve.effects->variance), loaded.transpose());
  }
  return sum;
}

}  // namespace bfda
