#pragma once

// Symmetric band matrices of any width, for Markov processes of spline coefficients.

#include "basis/banded.hpp"

namespace bfda {

/// A symmetric matrix that is zero more than `reach` places from its diagonal.
class SymmetricBand {
 public:
  SymmetricBand() = default;
  SymmetricBand(Index size, Index reach) : lower_(Matrix::Zero(reach + 1, size)) {}
  /// These keep the entries within the reach, which may be wider than the other matrix's.
  SymmetricBand(const BandedMatrix& symmetric, Index reach);
  SymmetricBand(const SymmetricBand& other, Index reach);

  [[nodiscard]] Index size() const { return lower_.cols(); }
  [[nodiscard]] Index reach() const { return lower_.rows() - 1; }
  /// Column k holds the entries (k, k) to (k + reach, k), which are zero beyond the last row.
  [[nodiscard]] Matrix& lower() { return lower_; }
  [[nodiscard]] const Matrix& lower() const { return lower_; }
  /// Within the reach, on either side of the diagonal.
  double& operator()(Index i, Index j) { return lower_(std::abs(i - j), std::min(i, j)); }
  double operator()(Index i, Index j) const { return lower_(std::abs(i - j), std::min(i, j)); }

  /// The entries that cubic splines see. The reach must be at least theirs.
  [[nodiscard]] BandedMatrix spline_band() const;
  /// A x, and X A
  [[nodiscard]] Vector times(const Vector& x) const;
  [[nodiscard]] Matrix times_rows(const Matrix& x) const;

 private:
  Matrix lower_;
};

/// A = L D L' for a unit triangle L, in time and memory that are linear in the size.
class BandCholesky {
 public:
  /// A pivot that rounding has left at or below zero is raised, and the matrix then counts as not `definite`.
  explicit BandCholesky(SymmetricBand matrix);

  [[nodiscard]] bool definite() const { return definite_; }
  [[nodiscard]] double log_determinant() const { return -factors_.lower().row(0).array().log().sum(); }
  /// A^-1 x, and X A^-1
  [[nodiscard]] Vector solve(Vector x) const;
  [[nodiscard]] Matrix solve_rows(Matrix x) const;
  /// L^-T D^-1/2 z, whose covariance is A^-1 for standard normals z.
  [[nodiscard]] Vector colour(const Vector& normals) const;
  /// The entries of A^-1 within the reach, by Takahashi's recurrence (Erisman and Tinney, 1975).
  [[nodiscard]] SymmetricBand inverse_band() const;

 private:
  /// The entries of column k of L below its diagonal.
  [[nodiscard]] Index below(Index k) const { return std::min(factors_.reach(), factors_.size() - 1 - k); }
  void substitute_back(Vector& x) const;

  SymmetricBand factors_;  // L, with D^-1 on its diagonal
  bool definite_ = true;
};

}  // namespace bfda
