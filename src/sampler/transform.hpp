// Unconstrained coordinates for a population, and its prior in them.
#pragma once

#include "sampler/marginal_likelihood.hpp"

namespace bfda {

/// Around a centre with covariance B B', a population has the mean mu_0 + B m, the covariance B S B' and the noise
/// variance v_0 v. Its natural coordinates are m and the changes in S and v; the likelihood is nearly quadratic in
/// them. With S^-1 = T' D^-1 T for a unit triangle T, its free coordinates are T m, the entries of -T, log D and log v.
/// The prior holds the mean in S's strong directions, and T m turns with those.
/// Both kinds have one layout, and agree to first order. The scale s is integrated out.
class UnconstrainedTransform {
 public:
  struct Point {
    Vector mean;    // m
    Matrix root;    // D^-1/2 T
    Matrix factor;  // its inverse
    Matrix covariance;
    double noise = 1;
  };
  /// An entry of S's lower triangle that can change, and the coordinate that it follows.
  struct Entry {
    int row, column;
    Index coordinate;
  };

  /// B's columns are ordered by how much the curves' `shrinkage` at the centre tells about them.
  UnconstrainedTransform(const Hyperparameters& prior, const Population& centre, const Matrix& shrinkage);

  static Index size(const Hyperparameters& prior, Index rank);
  [[nodiscard]] Index size() const { return size(prior_, rank_); }
  [[nodiscard]] Index noise_coordinate() const { return size() - 1; }
  [[nodiscard]] const std::vector<Entry>& entries() const { return entries_; }
  /// B^-1
  [[nodiscard]] const Matrix& whitening() const { return whitening_; }

  [[nodiscard]] Point at(const Vector& free) const;
  [[nodiscard]] Vector free(const Population& population) const;
  [[nodiscard]] Vector natural(const Point& point) const;
  /// Without its scale. It holds NaN if the point is too extreme.
  [[nodiscard]] Population population(const Point& point) const;

  /// The natural gradient of a function whose gradient in S, taken as any square matrix, is the symmetric `slope`.
  [[nodiscard]] Vector gather(const Matrix& slope) const;
  /// The likelihood's natural gradient, from its terms at the point.
  [[nodiscard]] Vector slope(const Point& point, const LikelihoodTerms& terms) const;
  /// The log density of the free coordinates, up to a constant. `gradient` comes as the likelihood's natural one, and
  /// leaves as the posterior's in free coordinates.
  double add_prior(const Point& point, Vector& gradient) const;
  /// The `information` plus the prior's own, on average over the points: about the posterior's precision.
  [[nodiscard]] Matrix mass(Matrix information, std::span<const Point> points) const;

 private:
  [[nodiscard]] TraceDensity trace_density(const Matrix& root) const;

  Hyperparameters prior_;
  int rank_;
  std::vector<Entry> entries_;
  Matrix frame_, whitening_;
  Vector centre_;  // B^-1 mu_0
  double noise_precision_;
};

/// NaN unless the covariance is definite.
Population population_of(const Vector& mean, const Matrix& covariance, double noise_precision);

/// That of the means, of the covariances and of the noise variances.
Population average(std::span<const Population> populations);

/// Sets s, by a draw given the covariance unless that fixes it.
void draw_scale(const Hyperparameters& prior, const Address& address, Population& population);

}  // namespace bfda
