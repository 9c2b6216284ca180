// The algorithms behind Conditional, in its notation.
#pragma once

#include "model/spline_gaussian.hpp"

namespace bfda {

/// W_jj and W_j,j+1
struct Tridiagonal {
  Vector diagonal, neighbours;
};

/// C, B and the diagonal of D.
struct PointDesign {
  const SplineGaussian& prior;
  std::vector<BasisRow> rows;
  Vector variances;

  /// B X
  [[nodiscard]] Matrix at_points(const Eigen::Ref<const Matrix>& coefficients) const;
  /// B' X
  [[nodiscard]] Matrix onto_splines(const Matrix& values) const;
};

/// B C B' + D in some factored form. The first four functions define an algorithm, and the others follow from them
/// unless it has a quicker way.
class PointSystem : public PointDesign, Uncopied {
 public:
  explicit PointSystem(PointDesign design) : PointDesign(std::move(design)) {}
  virtual ~PointSystem() = default;

  [[nodiscard]] virtual Matrix solve(const Matrix& values) const = 0;
  [[nodiscard]] virtual double log_determinant() const = 0;
  [[nodiscard]] virtual Tridiagonal tridiagonal() const = 0;
  [[nodiscard]] virtual BandedMatrix posterior_band() const = 0;

  [[nodiscard]] virtual dense::Panel gram(const dense::Panel& transposed) const;
  [[nodiscard]] virtual Matrix posterior_shift(const Matrix& residuals) const {
    return dense::product(prior.covariance, onto_splines(solve(residuals)));
  }
  [[nodiscard]] virtual Matrix uncorrected(const Matrix& errors) const {
    return errors - posterior_shift(at_points(errors));
  }
};

std::unique_ptr<const PointSystem> cheapest_system(PointDesign design);

}  // namespace bfda
