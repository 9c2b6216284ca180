#pragma once

#include "basis/bspline.hpp"
#include "core/dense.hpp"

namespace bfda {

/// A normal law of a curve's spline coefficients.
struct CurveLaw {
  Vector mean;
  dense::Panel transposed_root;
  Matrix covariance;

  CurveLaw() = default;
  /// The covariance is F F' for the root F.
  CurveLaw(Vector centre, const Matrix& root)
      : mean(std::move(centre)),
        transposed_root(root.transpose()),
        covariance(dense::product(root, root.transpose())) {}

  [[nodiscard]] Vector residuals(const std::vector<BasisRow>& rows, std::span<const double> values) const {
    return Vector::NullaryExpr(std::ssize(rows), [&](Index j) { return values[j] - rows[j].dot(mean); });
  }
};

/// W, the inverse of the covariance of one curve's points. For residuals r from the mean, the error of predicting point
/// j from the others is (W r)_j / W_jj, and its variance is 1 / W_jj.
class PointPrecision {
 public:
  /// `law` must outlive it.
  explicit PointPrecision(const CurveLaw& law) : law_(&law) {}

  /// `variances` are the noise's. It costs next to nothing if the arguments are those of the last call.
  void factor(const std::vector<BasisRow>& rows, const Vector& variances);

  /// W r
  [[nodiscard]] Vector times(const Vector& residuals) const;
  [[nodiscard]] const Vector& diagonal() const { return diagonal_; }
  /// W_j,j+1
  [[nodiscard]] const Vector& neighbours() const { return neighbours_; }

 private:
  void among_points(const std::vector<BasisRow>& rows);
  void among_coordinates(const std::vector<BasisRow>& rows);

  const CurveLaw* law_;
  std::vector<double> times_;
  Vector variances_, diagonal_, neighbours_;
  Matrix whole_;  // W, if the points are few
  Matrix part_;   // otherwise X, for W = D^-1 - X'X
};

/// B C B'. It costs nothing for the splines that no row touches.
void among_rows(const Matrix& covariance, const std::vector<BasisRow>& rows, dense::Panel& result);

/// The straight line between a point's two neighbours, at its time.
inline double between_neighbours(std::span<const double> times, std::span<const double> values, std::size_t point) {
  const double gap = times[point + 1] - times[point - 1];
  return std::lerp(values[point - 1], values[point + 1], gap > 0 ? (times[point] - times[point - 1]) / gap : 0.5);
}

}  // namespace bfda
