// The algorithms behind Conditional, in its notation.
#pragma once

#include "model/error_correlation.hpp"
#include "model/spline_gaussian.hpp"

namespace bfda {

/// C, B and D = S R S, for the errors' standard deviations S and their correlations R = L L'.
struct PointDesign {
  const SplineGaussian& prior;
  std::vector<BasisRow> rows;
  Vector variances;
  std::optional<ErrorCorrelation> correlation;  // unless R is the identity
  Vector volatility;  // factors on the innovations of the prior's Markov process; empty if all are 1

  /// D X
  [[nodiscard]] Matrix noise_times(const Matrix& values) const;
  /// (S L)^-1 X, and S L X
  [[nodiscard]] Matrix whiten(const Matrix& errors) const;
  [[nodiscard]] Matrix colour(const Matrix& normals) const;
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
  /// Var(c | y) X
  [[nodiscard]] virtual Matrix posterior_times(const Matrix& columns) const {
    return uncorrected(dense::product(prior.covariance, columns));
  }
  /// A draw of c - m from the prior takes so many standard normals, and each row of those gives a column.
  [[nodiscard]] virtual Index prior_normals() const { return prior.rank(); }
  [[nodiscard]] virtual Matrix colour_prior(const Matrix& normals) const {
    return dense::product(normals.leftCols(prior.rank()), prior.transposed_root.view()).transpose();
  }
  [[nodiscard]] virtual std::optional<Innovations> innovations(const Vector& /*residuals*/) const {
    return std::nullopt;
  }
};

std::unique_ptr<const PointSystem> cheapest_system(PointDesign design);

}  // namespace bfda
