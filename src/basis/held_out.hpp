#pragma once

#include <memory>

#include "basis/bspline.hpp"
#include "basis/holes.hpp"

namespace bfda {

/// What a law gives for a curve that is seen at all the sites of a grid.
struct WholeGrid {
  std::vector<double> sites;
  Vector variances;        // of the noise
  dense::Panel precision;  // W, of the points
  dense::Panel gain;       // C B' W, from their residuals to the coefficients' posterior mean
  BandedMatrix band;       // of the coefficients' posterior covariance
};

/// A normal law of a curve's spline coefficients.
struct CurveLaw {
  Vector mean;
  dense::Panel transposed_root;
  dense::Panel covariance;
  std::shared_ptr<const WholeGrid> grid;  // may be null

  CurveLaw() = default;
  /// The covariance is F F' for the root F.
  CurveLaw(Vector centre, const Matrix& root)
      : mean(std::move(centre)), transposed_root(root.transpose()), covariance(dense::gram(root)) {}

  [[nodiscard]] bool empty() const { return covariance.rows() == 0; }
  /// Makes it cheap to treat curves that have this noise, and most of these times.
  void expect_grid(const SplineBasis& basis, std::vector<double> sites, const Vector& variances);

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

  const CurveLaw* law_;
  std::vector<BasisRow> rows_;
  Vector variances_, diagonal_, neighbours_;
  Way way_ = Way::points;
  Matrix whole_;                // among the points: W
  BandedMatrix gram_;           // among the coordinates: B' D^-1 B,
  dense::Panel posterior_;      // and the coefficients' covariance
  std::vector<Index> places_;   // on the grid: the points',
  std::optional<Holes> holes_;  // and the others
};

/// Adds `weight` times the band of A B', which must be symmetric.
void add_band(const dense::Panel& a, const dense::Panel& b, double weight, BandedMatrix& band);

/// The entries that lie in the band.
BandedMatrix band_of(const Eigen::Ref<const Matrix>& matrix);

/// B C B'. It costs nothing for the splines before and after those that the rows touch.
void among_rows(const Eigen::Ref<const Matrix>& covariance, const std::vector<BasisRow>& rows, dense::Panel& result);

/// The straight line between a point's two neighbours, at its time.
inline double between_neighbours(std::span<const double> times, std::span<const double> values, std::size_t point) {
  const double gap = times[point + 1] - times[point - 1];
  return std::lerp(values[point - 1], values[point + 1], gap > 0 ? (times[point] - times[point - 1]) / gap : 0.5);
}

}  // namespace bfda
