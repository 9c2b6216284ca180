#pragma once

#include "condition/missing_entries.hpp"
#include "model/spline_gaussian.hpp"

namespace bfda {

/// W, the inverse of the covariance of one curve's points. For residuals r from the mean, the error of predicting point
/// j from the others is (W r)_j / W_jj, and its variance is 1 / W_jj.
class Conditional {
 public:
  /// `gaussian` must outlive it.
  explicit Conditional(const SplineGaussian& gaussian) : gaussian_(&gaussian) {}

  /// `variances` are the noise's. It costs next to nothing if the arguments are those of the last call.
  void factor(const std::vector<BasisRow>& rows, const Vector& variances);

  /// W r
  [[nodiscard]] Vector times(const Vector& residuals) const;
  [[nodiscard]] Matrix times_columns(const Matrix& residuals) const;
  /// B X, for columns of spline coefficients.
  [[nodiscard]] Matrix at_points(const Matrix& coefficients) const;
  /// B' W B X
  [[nodiscard]] Matrix information(const Matrix& coefficients) const;
  /// B' x, for columns of values at the points.
  [[nodiscard]] Matrix onto_splines(const Matrix& values) const;
  [[nodiscard]] const Vector& diagonal();
  /// W_j,j+1
  [[nodiscard]] const Vector& neighbours() { return (void)diagonal(), neighbours_; }
  /// Of the coefficients' covariance, given the points.
  [[nodiscard]] BandedMatrix posterior_band() const;

 private:
  enum class Way { points, coordinates, grid };

  [[nodiscard]] Way cheapest_way();
  void factor_coordinates();

  const SplineGaussian* gaussian_;
  std::vector<BasisRow> rows_;
  Vector variances_, diagonal_, neighbours_;
  Way way_ = Way::points;
  Matrix whole_;                         // among the points: W
  BandedMatrix gram_;                    // among the coordinates: B' D^-1 B,
  dense::Panel posterior_;               // and the coefficients' covariance
  std::vector<Index> places_;            // on the grid: the points',
  std::optional<MissingEntries> holes_;  // and the others
};

}  // namespace bfda
