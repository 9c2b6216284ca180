#include "basis/banded.hpp"

#include "core/dense.hpp"

namespace bfda {
namespace {

/// Solves a banded triangle for each row of X, forwards or backwards. Its diagonal is 1 unless it `divides`.
void substitute(Matrix& x, bool forwards, bool divides, const auto& entry) {
  const Index size = x.cols();
  for (Index step = 0; step < size && x.rows() > 0; ++step) {
    const Index i = forwards ? step : size - 1 - step;
    std::array<const double*, BandedMatrix::kReach> others{};
    std::array<double, BandedMatrix::kReach> weights{};
    for (Index lag = 1; lag <= BandedMatrix::kReach; ++lag) {
      const Index k = lag > step ? i : forwards ? i - lag : i + lag;
      others.at(lag - 1) = &x(0, k);
      weights.at(lag - 1) = lag > step ? 0 : entry(i, k);
    }
    dense::eliminate_columns(&x(0, i), others, weights, divides ? 1 / entry(i, i) : 1, x.rows());
  }
}

}  // namespace

void BandedMatrix::factor() {
  BandedMatrix& a = *this;
  for (Index k = 0; k < size(); ++k) {
    const double inverse = 1 / a(k, k);
    for (Index i = k + 1; i < band_end(k); ++i) {
      a(i, k) *= inverse;
      for (Index j = k + 1; j < band_end(k); ++j) a(i, j) -= a(i, k) * a(k, j);
    }
  }
}

Matrix BandedMatrix::solve_rows(Matrix x) const {
  const auto entry = [&](Index i, Index k) { return (*this)(i, k); };
  substitute(x, true, false, entry);
  substitute(x, false, true, entry);
  return x;
}

Matrix BandedMatrix::solve_rows_transposed(Matrix x) const {
  const auto entry = [&](Index i, Index k) { return (*this)(k, i); };
  substitute(x, true, true, entry);
  substitute(x, false, false, entry);
  return x;
}

Vector BandedMatrix::solve(Vector x) const {
  for (Index i = 0; i < size(); ++i) {
    for (Index k = band_begin(i); k < i; ++k) x[i] -= (*this)(i, k) * x[k];
  }
  for (Index i = size() - 1; i >= 0; --i) {
    for (Index k = i + 1; k < band_end(i); ++k) x[i] -= (*this)(i, k) * x[k];
    x[i] /= (*this)(i, i);
  }
  return x;
}

BandedMatrix BandedMatrix::inverse_band() const {
  BandedMatrix inverse(size());
  for (Index i = size() - 1; i >= 0; --i) {
    for (Index j = band_end(i) - 1; j >= i; --j) {
      double entry = i == j ? 1 / (*this)(i, i) : 0;
      for (Index k = i + 1; k < band_end(i); ++k) entry -= (*this)(k, i) * inverse(k, j);
      inverse(i, j) = inverse(j, i) = entry;
    }
  }
  return inverse;
}

}  // namespace bfda
