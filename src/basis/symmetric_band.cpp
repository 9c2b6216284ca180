#include "basis/symmetric_band.hpp"

#include <bit>

namespace bfda {
namespace {

constexpr int kChunk = 8;  // entries that are summed in registers

/// Solves for `Height` rows of x, from row `first` on. The nearest column comes last, since it is the last to be known.
template <int Height>
void solve_chunk(const Matrix& factors, Matrix& x, Index first) {
  using Chunk = Eigen::Vector<double, Height>;
  const Index reach = factors.rows() - 1, size = x.cols();
  const auto own = [&](Index k) { return x.col(k).template segment<Height>(first); };
  for (Index k = 0; k < size; ++k) {
    Chunk sum = own(k);
    for (Index j = std::min(reach, k); j > 0; --j) sum -= factors(j, k - j) * own(k - j);
    own(k) = sum;
  }
  for (Index k = size - 1; k >= 0; --k) {
    Chunk sum = factors(0, k) * own(k);
    for (Index j = std::min(reach, size - 1 - k); j > 0; --j) sum -= factors(j, k) * own(k + j);
    own(k) = sum;
  }
}

}  // namespace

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
  Index row = 0;
  for (; row + kChunk <= x.rows(); row += kChunk) solve_chunk<kChunk>(factors_.lower(), x, row);
  for (; row + 2 <= x.rows(); row += 2) solve_chunk<2>(factors_.lower(), x, row);
  if (row < x.rows()) solve_chunk<1>(factors_.lower(), x, row);
  return x;
}

Vector BandCholesky::colour(const Vector& normals) const {
  Vector x = normals.cwiseProduct(factors_.lower().row(0).transpose().cwiseSqrt());
  substitute_back(x);
  return x;
}

SymmetricBand BandCholesky::inverse_band() const {
  const Index reach = factors_.reach();
  SymmetricBand inverse(factors_.size(), reach);
  // A ring of the latest columns, on both sides of the diagonal, so that each step is a plain product. Entry (i, k) is
  // in row reach + i - k.
  Matrix ring = Matrix::Zero(2 * reach + kChunk, static_cast<Index>(std::bit_ceil<std::size_t>(reach + 1)));
  const auto in_ring = [&](Index k) { return ring.col(k & (ring.cols() - 1)); };
  for (Index k = factors_.size() - 1; k >= 0; --k) {
    const auto factor = factors_.lower().col(k);
    auto column = inverse.lower().col(k);
    const Index count = below(k);
    double diagonal = factor[0];
    for (Index first = 1; first <= count; first += kChunk) {
      Eigen::Vector<double, kChunk> sum = Eigen::Vector<double, kChunk>::Zero();
      for (Index j = count; j > 0; --j) sum -= factor[j] * in_ring(k + j).segment<kChunk>(reach + first - j);
      for (Index i = first; i <= std::min(count, first + kChunk - 1); ++i) {
        column[i] = in_ring(k)[reach + i] = in_ring(k + i)[reach - i] = sum[i - first];
        diagonal -= factor[i] * column[i];
      }
    }
    column[0] = in_ring(k)[reach] = diagonal;
  }
  return inverse;
}

}  // namespace bfda
