#pragma once

#include "basis/bspline.hpp"
#include "common/summary_math.hpp"
#include "data/data_summary.hpp"
#include "model/markov_process.hpp"

namespace bfda {

/// A curve's posterior at one time, given the terms that its points inform.
struct Marginal {
  double mean, variance;
  double noise_variance;  // of a point of weight 1
};

/// Times that many curves share, with the noise variance at each over a typical point's.
struct NoiseGrid {
  std::vector<double> times;
  Vector variances;
};

/// The covariance R R' + diag(detail) + that of any Markov process, over the noise variance, of the spline coefficients
/// that are integrated out of each curve and not sampled.
struct MarginalisedCovariance {
  Matrix root;
  Vector detail;
  std::optional<MarkovProcess> markov;  // it excludes the detail and the grid
  double curves = INFINITY;             // from which R R' was estimated
  double leverage = 0;                  // c' (R R')^-1 c / n, on average over those n curves' coefficients c
  bool with_noise = true;  // whether that estimate was of the values' whole covariance, and so also follows their noise
  std::optional<NoiseGrid> grid;  // on which it pays to factor once for all curves

  [[nodiscard]] LeverageCorrection leverage_correction() const { return {leverage, with_noise}; }
};

/// An additive Gaussian part of a curve, whose parameters are fixed before sampling. A term overrides the ways in which
/// it enters, and the defaults add nothing.
class GaussianTerm {
 public:
  virtual ~GaussianTerm() = default;

  /// Adds its mean at each point of these curves. `offsets` is empty until the first such term resizes it.
  virtual void add_offsets(const CurveRange& /*range*/, std::vector<double>& /*offsets*/) const {}
  /// The part that each curve has of its own and that its points inform.
  virtual void add_covariance(MarginalisedCovariance& /*sum*/) const {}
  /// The variance of the part that no point informs: in a curve, and in the mean function.
  [[nodiscard]] virtual double curve_variance(const BasisRow& row, const Marginal& /*curve*/) const {
    return mean_variance(row);
  }
  [[nodiscard]] virtual double mean_variance(const BasisRow& /*row*/) const { return 0; }
  /// A root of that part's covariance in a curve, with a row for each of these.
  [[nodiscard]] virtual Matrix curve_root(const std::vector<BasisRow>& rows) const { return {std::ssize(rows), 0}; }
};

using Terms = std::vector<std::shared_ptr<const GaussianTerm>>;

}  // namespace bfda
