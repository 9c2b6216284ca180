#pragma once

#include "core/numerics.hpp"

namespace bfda {

/// A square matrix that is zero more than three places from its diagonal, as cubic splines give.
/// It is factored without pivoting, which is stable for definite and for totally positive matrices.
class BandedMatrix {
 public:
  static constexpr Index kReach = 3;
  static constexpr Index kWidth = 2 * kReach + 1;
  using Bands = Eigen::Matrix<double, kWidth, Eigen::Dynamic>;  // a column for each row

  BandedMatrix() = default;
  explicit BandedMatrix(Index size) : bands_(Bands::Zero(kWidth, size)) {}

  [[nodiscard]] Index size() const { return bands_.cols(); }
  [[nodiscard]] Bands& bands() { return bands_; }
  [[nodiscard]] const Bands& bands() const { return bands_; }
  double& operator()(Index row, Index column) { return bands_(kReach + column - row, row); }
  double operator()(Index row, Index column) const { return bands_(kReach + column - row, row); }
  /// The row's entries in the band are contiguous.
  [[nodiscard]] const double* row_from(Index row, Index column) const {
    return &bands_.coeffRef(kReach + column - row, row);
  }
  void add(double weight, const BandedMatrix& other) { bands_ += weight * other.bands_; }
  /// tr(A' B)
  [[nodiscard]] double dot(const BandedMatrix& other) const { return bands_.cwiseProduct(other.bands_).sum(); }
  [[nodiscard]] auto diagonal() { return bands_.row(kReach); }
  [[nodiscard]] auto diagonal() const { return bands_.row(kReach); }
  [[nodiscard]] double trace() const { return diagonal().sum(); }

  /// Replaces the matrix by its factors L U, which the functions below use.
  void factor();
  /// X A^-T, which solves A y = x for each row x.
  [[nodiscard]] Matrix solve_rows(Matrix x) const;
  /// X A^-1, which solves A' y = x for each row x.
  [[nodiscard]] Matrix solve_rows_transposed(Matrix x) const;
  [[nodiscard]] Vector solve(Vector x) const;
  /// The entries of a symmetric matrix's inverse that lie in the band.
  [[nodiscard]] BandedMatrix inverse_band() const;

 private:
  [[nodiscard]] static Index band_begin(Index i) { return std::max<Index>(0, i - kReach); }
  [[nodiscard]] Index band_end(Index i) const { return std::min(size(), i + kReach + 1); }

  Bands bands_;
};

}  // namespace bfda
