#include "basis/symmetric_band.hpp"

namespace bfda {

SymmetricBand::SymmetricBand(const BandedMatrix& symmetric, Index reach) : SymmetricBand(symmetric.size(), reach) {
  const Index kept = std::min(reach, BandedMatrix::kReach) + 1;
  lower_.topRows(kept) = symmetric.bands().middleRows(BandedMatrix::kReach, kept);
}

SymmetricBand::SymmetricBand(const SymmetricBand& other, Index reach) : SymmetricBand(other.size(), reach) {
  const Index kept = std::min(reach, other.reach()) + 1;
  lower_.topRows(kept) = other.lower_.topRows(kept);
}

BandedMatrix SymmetricBand::spline_band() const {
  BandedMatrix band(size());
  for (Index k = 0; k < size(); ++k) {
    for (Index i = k; i < std::min(size(), k + BandedMatrix::kReach + 1); ++i)
      band(i, k) = band(k, i) = lower_(i - k, k);
  }
  return band;
}

Vector SymmetricBand::times(const Vector& x) const {
  Vector product = lower_.row(0).transpose().cwiseProduct(x);
  for (Index offset = 1; offset <= std::min(reach(), size() - 1); ++offset) {
    const Index length = size() - offset;
    const auto entries = lower_.row(offset).head(length).transpose();
    product.head(length) += entries.cwiseProduct(x.tail(length));
    product.tail(length) += entries.cwiseProduct(x.head(length));
  }
  return product;
}

Matrix SymmetricBand::times_rows(const Matrix& x) const {
  Matrix product = Matrix::Zero(x.rows(), x.cols());
  for (Index k = 0; k < size(); ++k) {
    for (Index i = std::max<Index>(0, k - reach()); i < std::min(size(), k + reach() + 1); ++i)
      product.col(k) += (*this)(i, k) * x.col(i);
  }
  return product;
}

BandCholesky::BandCholesky(SymmetricBand matrix) : factors_(std::move(matrix)) {
  constexpr double kLeastPivot = 1e-15;  // of the diagonal entry
  Matrix& lower = factors_.lower();
  const Vector least = (kLeastPivot * lower.row(0)).cwiseMax(1e-300);
  for (Index k = 0; k < factors_.size(); ++k) {
    double* column = &lower(0, k);
    definite_ = definite_ && column[0] > least[k];
    column[0] = 1 / std::max(least[k], column[0]);
    const Index count = below(k);
    for (Index j = 1; j <= count; ++j) {
      const double multiplier = column[j] * column[0];
      double* later = &lower(0, k + j) - j;
#pragma omp simd
      for (Index i = j; i <= count; ++i) later[i] -= multiplier * column[i];
      column[j] = multiplier;
    }
  }
}

void BandCholesky::substitute_back(Vector& x) const {
  for (Index k = x.size() - 1; k >= 0; --k) {
    const double* column = &factors_.lower().coeffRef(0, k);
    double sum = x[k];
    for (Index j = below(k); j > 0; --j) sum -= column[j] * x[k + j];
    x[k] = sum;
  }
}

Vector BandCholesky::solve(Vector x) const {
  for (Index k = 0; k < x.size(); ++k) {
    const double* column = &factors_.lower().coeffRef(0, k);
    const double own = x[k];
    for (Index j = 1; j <= below(k); ++j) x[k + j] -= column[j] * own;
    x[k] = own * column[0];
  }
  substitute_back(x);
  return x;
}

Matrix BandCholesky::solve_rows(Matrix x) const {
  const Matrix& lower = factors_.lower();
  for (Index k = 0; k < x.cols(); ++k) {
    for (Index j = 1; j <= below(k); ++j) x.col(k + j) -= lower(j, k) * x.col(k);
    x.col(k) *= lower(0, k);
  }
  for (Index k = x.cols() - 1; k >= 0; --k) {
    for (Index j = below(k); j > 0; --j) x.col(k) -= lower(j, k) * x.col(k + j);
  }
  return x;
}

Vector BandCholesky::colour(const Vector& normals) const {
  Vector x = normals.cwiseProduct(factors_.lower().row(0).transpose().cwiseSqrt());
  substitute_back(x);
  return x;
}

SymmetricBand BandCholesky::inverse_band() const {
  SymmetricBand inverse(factors_.size(), factors_.reach());
  for (Index k = factors_.size() - 1; k >= 0; --k) {
    const double* factor = &factors_.lower().coeffRef(0, k);
    double* column = &inverse.lower()(0, k);
    const Index count = below(k);
    for (Index j = 1; j <= count; ++j) {
      const double* later = &inverse.lower()(0, k + j) - j;
      const double multiplier = factor[j];
      double sum = later[j] * multiplier;
#pragma omp simd reduction(+ : sum)
      for (Index i = j + 1; i <= count; ++i) {
        column[i] -= later[i] * multiplier;
        sum += later[i] * factor[i];
      }
      column[j] -= sum;
    }
    double diagonal = factor[0];
    for (Index j = 1; j <= count; ++j) diagonal -= factor[j] * column[j];
    column[0] = diagonal;
  }
  return inverse;
}

}  // namespace bfda
