#pragma once

#include <memory>

#include "basis/products.hpp"
#include "model/markov_process.hpp"

namespace bfda {

/// What a distribution gives for a curve that is seen at all the sites of a grid.
struct WholeGrid {
  std::vector<double> sites;
  Vector variances;            // of the noise
  double log_determinant = 0;  // of the points' covariance
  dense::Panel precision;      // W, its inverse
  dense::Panel gain;           // C B' W, from the points' residuals to the coefficients' posterior mean
  BandedMatrix band;           // of the coefficients' posterior covariance
};

/// A normal distribution N(m, C) of a curve's spline coefficients.
struct SplineGaussian {
  Vector mean;
  dense::Panel transposed_root;
  std::optional<MarkovProcess> markov;
  dense::Panel covariance;                // empty if there is a Markov process
  bool is_diagonal = false;               // and definite
  std::shared_ptr<const WholeGrid> grid;  // may be null

  SplineGaussian() = default;
  /// C is F F' for the root F, which may have no columns, plus the covariance of any process.
  SplineGaussian(Vector centre, const Matrix& root, std::optional<MarkovProcess> process = {});

  [[nodiscard]] Index rank() const { return transposed_root.rows(); }
  [[nodiscard]] Matrix root() const { return transposed_root.view().transpose(); }
  /// The trace of C, with a Markov process taken as locally stationary.
  [[nodiscard]] double total_variance() const {
    return transposed_root.view().squaredNorm() + (markov ? markov->inflations()[0] * markov->variances().sum() : 0);
  }
  /// B C B'
  [[nodiscard]] Matrix among(const std::vector<BasisRow>& rows) const;
  /// Makes it cheap to treat curves that have this noise, and most of these times.
  void expect_grid(const SplineBasis& basis, std::vector<double> sites, const Vector& variances);
};

}  // namespace bfda
