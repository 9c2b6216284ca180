#pragma once

// The few directions in which very long curves vary over their whole length, and which are sampled.

#include "model/markov_process.hpp"
#include "selection/markov/spline_sums.hpp"

namespace bfda {

/// The posterior of a curve's detail, at a noise variance of 1.
class DetailPosterior {
 public:
  /// The sums must outlive it.
  DetailPosterior(const SplineSums& curve, MarkovProcess process);

  [[nodiscard]] const BandCholesky& factor() const { return factor_; }
  /// Given the curve less a spline with these coefficients.
  [[nodiscard]] Vector mean(const Vector& offsets) const { return factor_.solve(curve_.sums_less(offsets)); }
  /// B' W r for those residuals r, and r' W r, where W is the points' precision with the detail integrated out.
  [[nodiscard]] Vector score(const Vector& offsets) const { return curve_.sums_less(offsets + mean(offsets)); }
  [[nodiscard]] double distance(const Vector& offsets) const;
  [[nodiscard]] Innovations innovations(const Vector& offsets, double noise_variance) const;

 private:
  const SplineSums& curve_;
  MarkovProcess process_;
  BandCholesky factor_;
};

/// A row each: cosines, the mean's shape and slope, for curves that differ in size and in timing, and the `components`.
Matrix candidate_directions(const Vector& mean, const Matrix& components);

struct SampledDirections {
  Matrix root;     // of their covariance, among the splines
  Vector signals;  // each one's variance over that of its estimate from one curve
  Matrix scores;   // the posterior means of their coordinates, a column for each curve
};

/// The combinations of the candidates in which the curves scatter more than their detail and noise explain, by the law
/// of Marchenko and Pastur (1967). At least one. `detail` is over the noise variance.
SampledDirections clear_directions(const Matrix& candidates, std::span<const SplineSums> curves, const Vector& mean,
                                   const MarkovProcess& detail, double noise_variance);

/// For the curves' details, a column each: the orthonormal combinations of them whose innovations go together beyond
/// chance. There may be none.
Matrix correlated_combinations(const Matrix& details, const MarkovProcess& process);

}  // namespace bfda
