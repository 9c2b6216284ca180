#pragma once

#include "model/gaussian_term.hpp"
#include "model/spline_gaussian.hpp"

namespace bfda {

/// How a curve's errors depend on each other.
struct WorkingCorrelation {
  std::vector<double> shares;  // as in SerialCorrelation
  double range = 0;
  Vector unexplained;  // the share of each error's variance that the others leave, were no point an outlier

  [[nodiscard]] SerialCorrelation view() const { return {shares, range}; }
};

/// The normal pseudo-observations that stand for one curve's points. An empty list has its default at every point,
/// which keeps a million ordinary curves small.
struct WorkingData {
  std::vector<double> values;    // by default the curve's own
  std::vector<double> weights;   // a typical point's variance over each one's: by default 1, and 0 if `set_aside`
  std::vector<double> factors;   // each point's variance over a typical one's, were it no outlier: by default 1
  std::vector<double> outliers;  // probabilities: by default 0
  double observations = 0;       // what the curve counts for in the estimate of the noise
  bool constant = false;
  bool set_aside = false;
  std::shared_ptr<const WorkingCorrelation> correlation;  // null for independent errors
  std::shared_ptr<const Vector> volatility;               // as in CurveView; null unless the curve has one of its own

  /// Whether the curve is smoothed by itself, since the others say nothing about it.
  [[nodiscard]] bool stands_alone() const { return constant || set_aside; }
  [[nodiscard]] double factor(std::size_t point) const { return factors.empty() ? 1 : factors[point]; }
  /// The same factor for the variance of the point's error given the other errors.
  [[nodiscard]] double conditional_factor(std::size_t point) const {
    return factor(point) * (correlation ? correlation->unexplained[static_cast<Index>(point)] : 1);
  }
  [[nodiscard]] double outlier(std::size_t point) const { return outliers.empty() ? 0 : outliers[point]; }
  [[nodiscard]] bool is_outlier(std::size_t point) const { return outlier(point) > 0.5; }
  /// The curve with these values and weights. It must not outlive them.
  [[nodiscard]] CurveView on(CurveView curve) const {
    if (!values.empty()) curve.values = values;
    curve.weights = weights;
    curve.serial = correlation ? correlation->view() : SerialCorrelation();
    curve.volatility = volatility ? std::span(volatility->data(), volatility->size()) : std::span<const double>();
    return curve;
  }
};

/// Each of a curve's points as its others predict it.
struct LeaveOneOut {
  Vector errors, variances;                // the latter include the noise
  double mahalanobis = 0;                  // the whole curve's squared distance from its prior mean
  std::optional<Innovations> innovations;  // of any Markov process, given all the points
};

/// Those predictions for a curve's values with these noise variances and its own serial correlation and volatility: the
/// cavity distributions of expectation propagation (Minka, 2001).
using Cavities = std::function<LeaveOneOut(const CurveView& curve, const Vector& variances)>;

/// That of a uniform error over one step (Sheppard, 1897).
inline double rounding_variance(double step) {
  return step * step / 12;
}

/// The distribution of a curve's values given the curve. All later stages see only its normal approximation, which
/// follows from the curve's own points, so new curves are treated as the fitted ones were.
class ObservationModel {
 public:
  virtual ~ObservationModel() = default;

  /// As `summary.json` gives it.
  [[nodiscard]] virtual std::string name() const = 0;
  /// `cavities` are under the `pilot`.
  [[nodiscard]] virtual WorkingData linearise(const CurveView& curve, const Cavities& cavities) const = 0;

  /// Whether that leaves every curve without known errors as it is.
  [[nodiscard]] virtual bool is_identity() const { return false; }
  /// Whether the points' noise differs, and so is reported for each.
  [[nodiscard]] virtual bool varies() const { return true; }
  [[nodiscard]] virtual bool has_known_errors() const { return false; }
  /// Whether working data may have a correlation, which the batched passes and the GPU's do not take.
  [[nodiscard]] virtual bool is_correlated() const { return false; }
  /// The step to which the values were rounded, if that matters beside their noise.
  [[nodiscard]] virtual std::optional<double> rounding() const { return std::nullopt; }
  /// The chance of a larger leave-one-out error, of whose `variance` the point's noise makes `noise_variance`.
  [[nodiscard]] virtual double tail_probability(double error, double variance, double /*noise_variance*/) const {
    return std::erfc(std::abs(error) / std::sqrt(2 * variance));
  }

  SplineGaussian pilot;  // a plug-in estimate of the curves' distribution, in the model's basis
};

}  // namespace bfda
