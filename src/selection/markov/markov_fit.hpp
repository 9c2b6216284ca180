#pragma once

#include "model/normal_noise.hpp"
#include "selection/markov/directions.hpp"
#include "selection/markov/mean_estimation.hpp"
#include "selection/markov/resolution.hpp"
#include "selection/markov/rough_tail.hpp"

namespace bfda {

/// The estimates of the Markov model for standardised curves. Each step renews one part given the others.
class MarkovFit {
 public:
  /// Starts from the pooled curves and the stationary process of their residuals. The curves have their weights.
  /// They, the data and the control must outlive it.
  MarkovFit(const DataSummary& data, std::span<const CurveView> curves, const Resolution& resolution,
            const Control& control);

  /// The same curves, with other weights and volatilities.
  void reweight(std::span<const CurveView> curves);

  /// The autoregression and the noise variance. The process is taken as stationary, so that it keeps the curves'
  /// autocovariance, which a volatility then shares out over time.
  void fit_process(Index most_order);
  void fit_directions();
  void fit_mean();
  /// Fits the volatility that the curves share, if they do. Returns the prior's degrees of freedom for one of each
  /// curve's own, if they need that too.
  std::optional<double> fit_volatility();
  /// Adds the principal components of the curves' details to the candidate directions.
  void add_components();

  [[nodiscard]] const SplineBasis& basis() const { return basis_; }
  [[nodiscard]] const ProcessEstimate& stationary() const { return stationary_; }
  [[nodiscard]] const MarkovMean& mean() const { return mean_; }
  [[nodiscard]] const SampledDirections& directions() const { return directions_; }
  [[nodiscard]] bool shares_volatility() const { return shared_.has_value(); }
  /// Over the noise variance.
  [[nodiscard]] MarkovProcess detail() const;
  /// What the errors of the mean and of the components add to a curve's covariance.
  [[nodiscard]] BandedMatrix estimation_error() const;
  /// In noise variances, the squares that the mean and the components have taken from the curves.
  [[nodiscard]] double lost_squares() const;

 private:
  void start_directions(double noise_variance);
  [[nodiscard]] Index count() const { return std::ssize(curves_); }
  [[nodiscard]] MarkovProcess own_detail(Index curve) const;
  /// The coefficients of a curve but for its detail, with this mean.
  [[nodiscard]] Vector offsets(Index curve, const Vector& mean) const;
  /// The same, moved so that the residuals have what the estimates took from them.
  [[nodiscard]] Vector unbiased_offsets(Index curve) const;
  [[nodiscard]] std::vector<SplineSums> stretches(double scale) const;
  [[nodiscard]] ProcessRules process_rules(Index most_order) const;
  [[nodiscard]] std::vector<Innovations> innovations() const;

  const DataSummary* data_;
  const Control* control_;
  Resolution resolution_;
  std::optional<RoughTail> tail_;
  SplineBasis basis_;  // cubic, or linear if the curves have no slope
  std::span<const CurveView> curves_;
  std::vector<SplineSums> sums_;
  MarkovMean mean_;
  SampledDirections directions_;
  ProcessEstimate stationary_;
  std::optional<Volatility> shared_;
  Matrix components_;
  Matrix restored_;  // for the curves that gave the components
  BandedMatrix component_error_;
};

}  // namespace bfda
