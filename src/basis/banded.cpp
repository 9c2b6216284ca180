#include "basis/banded.hpp"

namespace bfda {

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
  for (Index i = 0; i < size(); ++i) {
    for (Index k = band_begin(i); k < i; ++k) x.col(i) -= (*this)(i, k) * x.col(k);
  }
  for (Index i = size() - 1; i >= 0; --i) {
    for (Index k = i + 1; k < band_end(i); ++k) x.col(i) -= (*this)(i, k) * x.col(k);
    x.col(i) *= 1 / (*this)(i, i);
  }
  return x;
}

Matrix BandedMatrix::solve_rows_transposed(Matrix x) const {
  for (Index i = 0; i < size(); ++i) {
    for (Index k = band_begin(i); k < i; ++k) x.col(i) -= (*this)(k, i) * x.col(k);
    x.col(i) *= 1 / (*this)(i, i);
  }
  for (Index i = size() - 1; i >= 0; --i) {
    for (Index k = i + 1; k < band_end(i); ++k) x.col(i) -= (*this)(k, i) * x.col(k);
  }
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
