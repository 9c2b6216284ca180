#pragma once

#include "model/normal_noise.hpp"
#include "model/point_prediction.hpp"
#include "model/volatility.hpp"

namespace bfda {

/// A curve's own log factor on the noise variance, given its sum of squares without that factor. Its prior is normal,
/// but for a small chance of a much wider one: a single odd instrument should not loosen the prior of all the others.
struct CurveLogVariance {
  double mode = 0, variance = 0;
  double log_likelihood = 0;          // at the mode
  double log_evidence = 0;            // with the factor integrated out
  double score = 0, information = 0;  // of that, for the prior's centre

  static CurveLogVariance given(double squares, double degrees, double spread);
};

/// Linearises NormalNoise by a fixed-point iteration: a curve's leave-one-out predictions under the present variances
/// give new variances. It serves one thread.
class Reweighter {
 public:
  /// A curve part of the way there.
  struct State {
    std::vector<PointPrediction> points;
    double curve_factor = 1;                      // exp(u_i)
    std::optional<std::vector<Interval>> levels;  // where each point's may lie under noise by level, once that is known
    Vector unexplained;                           // as in WorkingCorrelation; 1 for independent errors
    std::optional<Volatility> volatility;

    State(const CurveView& curve, const NormalNoise& noise);
  };

  /// The arguments must outlive it.
  Reweighter(const NormalNoise& noise, const Cavities& cavities) : noise_(noise), cavities_(cavities) {}

  [[nodiscard]] WorkingData weigh(const CurveView& curve) const;

  /// What the points say of each other once their weights have settled.
  [[nodiscard]] State settle(const CurveView& curve) const;
  /// Renews the predictions under the present weights, and the weights under those. False if they have settled.
  bool step(const CurveView& curve, State& state) const;

 private:
  /// Whether the curve has known errors although the fit had none. They stand for all that it learned of the noise.
  [[nodiscard]] bool has_new_errors(const CurveView& curve) const { return !curve.sds.empty() && !noise_.typical_sd; }
  /// The factors that do not depend on the values.
  [[nodiscard]] double given_factor(const CurveView& curve, std::size_t point) const;
  /// The variance of the point's error given the other errors, were it no outlier.
  [[nodiscard]] double ordinary_variance(const CurveView& curve, const State& state, std::size_t point) const;
  /// For points whose conditional noise variances are multiplied by their inflations.
  [[nodiscard]] std::shared_ptr<const WorkingCorrelation> correlation(const State& state) const;
  [[nodiscard]] WorkingData weigh_constant(const CurveView& curve) const;
  bool discount_outliers(std::vector<PointPrediction>& points) const;
  bool update_curve_factor(const CurveView& curve, State& state) const;

  const NormalNoise& noise_;
  const Cavities& cavities_;
};

}  // namespace bfda
