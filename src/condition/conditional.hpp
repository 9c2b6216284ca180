#pragma once

#include "condition/missing_entries.hpp"
#include "model/spline_gaussian.hpp"

namespace bfda {

/// Spline coefficients c ~ N(m, C), given one curve's points y = B c + e, with e ~ N(0, D) for a diagonal D. All
/// follows from W = (B C B' + D)^-1 and the residuals r = y - B m (Rasmussen and Williams, 2006, sections 2.2
/// and 5.4.2). W is never larger than the cheapest of three algorithms needs: among the points, among the columns of
/// C's root by Woodbury's identity, or among the points that a whole grid lacks.
class Conditional {
 public:
  struct LeaveOneOut {
    Vector errors;     // of predicting each point from the others: (W r)_j / W_jj
    Vector variances;  // 1 / W_jj
  };

  /// `gaussian` must outlive it.
  explicit Conditional(const SplineGaussian& gaussian) : gaussian_(&gaussian) {}

  /// `variances` are the noise's. It costs next to nothing if the arguments are those of the last call.
  void factor(const std::vector<BasisRow>& rows, const Vector& variances);

  [[nodiscard]] LeaveOneOut leave_one_out(const Vector& residuals);
  /// E[c | y] - m = C B' W r
  [[nodiscard]] Vector posterior_shift(const Vector& residuals) const;
  /// (I - C B' W B) X: how columns of errors in m reach the posterior mean.
  [[nodiscard]] Matrix uncorrected(const Matrix& errors) const;
  /// Var(A c | y), for a row of A for each linear functional.
  [[nodiscard]] Matrix posterior_covariance(const Matrix& functionals) const;
  /// The band of Var(c | y).
  [[nodiscard]] BandedMatrix posterior_band() const;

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
  [[nodiscard]] const Vector& neighbours();

 private:
  enum class Algorithm { points, coordinates, grid };

  [[nodiscard]] Algorithm cheapest_algorithm();
  void factor_coordinates();

  const SplineGaussian* gaussian_;
  std::vector<BasisRow> rows_;
  Vector variances_, diagonal_, neighbours_;
  Algorithm algorithm_ = Algorithm::points;
  Matrix whole_;                         // among the points: W
  BandedMatrix gram_;                    // among the coordinates: B' D^-1 B,
  dense::Panel posterior_;               // and the coefficients' covariance
  std::vector<Index> places_;            // on the grid: the points',
  std::optional<MissingEntries> holes_;  // and the others
};

}  // namespace bfda
