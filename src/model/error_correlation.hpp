#pragma once

#include "data/data_summary.hpp"

namespace bfda {

/// The entries (j, j) and (j, j + 1) of a symmetric matrix.
struct Tridiagonal {
  Vector diagonal, neighbours;
};

/// The correlation matrix R = L L' of one curve's errors, whose entries SerialCorrelation defines. L is that of the
/// Kalman filter's innovations, so all but `matrix` is linear in the points (Durbin and Koopman, 2012, chapter 4).
/// Arguments have a row for each point.
class ErrorCorrelation {
 public:
  ErrorCorrelation(std::span<const double> times, const SerialCorrelation& serial);

  /// L^-1 X, and L X
  [[nodiscard]] Matrix whiten(Matrix x) const;
  [[nodiscard]] Matrix colour(Matrix x) const;
  /// R^-1 X, and R X
  [[nodiscard]] Matrix solve(Matrix x) const;
  [[nodiscard]] Matrix times(const Matrix& x) const;

  [[nodiscard]] Matrix matrix() const { return times(Matrix::Identity(size(), size())); }
  [[nodiscard]] double log_determinant() const { return 2 * deviations_.array().log().sum(); }
  /// Of R^-1. The diagonal is one over each error's variance given all the others.
  [[nodiscard]] Tridiagonal precision() const;

 private:
  [[nodiscard]] Index size() const { return loadings_.size(); }

  Vector loadings_;    // h_j, of error j on the state, which has unit variance
  Vector decays_;      // c_j, the state's correlation from point j to the next
  Vector gains_;       // k_j, of the next predicted state on the innovation
  Vector deviations_;  // of the innovations
};

}  // namespace bfda
