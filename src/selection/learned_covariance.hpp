// Long curves tell so much that all but the leading directions of their covariance can be learned before sampling.
#pragma once

#include "selection/candidate.hpp"

namespace bfda {

/// The covariance at the sites, as the average of a kernel and the curves' own, in the process's units.
struct LearnedCovariance {
  Spectrum spectrum;
  Matrix kernel;
  double weight = 0;    // of the kernel, in curves
  double curves = 0;    // that it was learned from
  double leverage = 0;  // see MarginalisedCovariance
  double nugget = 0;    // a white variance that the kernel has, and that was taken off the spectrum as noise
  Vector scales;        // the spectrum and the kernel are of the values divided by these
  /// The curves' squared distances along each eigenvector, per point, if the noise is not to be estimated anew.
  std::optional<Vector> distances;
  /// Otherwise, by how much a curve's squared distance along each eigenvector falls short of its expectation, as it
  /// does for the curves that a covariance was learned from.
  std::optional<Vector> shortfalls;
  double noise_shortfall = 0;  // the same for the noise, over all curves
  /// By which a curve that is left out varies more than the process says, beyond its leading directions.
  double noise_factor = 1;
  double noise_ceiling = 0;  // nuggets up to this explain the curves nearly as well

  /// From the spectrum's terms to the values at the sites.
  [[nodiscard]] Matrix unscaled(const Matrix& root) const { return scales.asDiagonal() * root; }
};

/// How many curves the identity is worth as the centre of an inverse-Wishart prior, by the evidence of a scatter.
double wishart_weight(const Matrix& scatter, double curves);
/// The same for another centre.
double wishart_weight(const Matrix& scatter, const Matrix& centre, double curves);

/// Whether curves are so long and rich that sampling all `rank` directions would be slow.
bool is_long(const DataSummary& data, Index rank);

/// Moves the process's mean, its covariance and, unless it `holds_noise`, its noise towards those of the curves, by
/// steps of expectation and maximisation. Curves without noise leave it as it is.
LearnedCovariance learn_covariance(const DataSummary& data, std::span<const CurveView> curves,
                                   const PriorSettings& options, bool holds_noise, Candidate& process,
                                   const Control& control);

}  // namespace bfda
