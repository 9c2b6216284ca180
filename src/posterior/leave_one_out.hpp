#pragma once

#include "condition/conditional.hpp"
#include "posterior/fit_state.hpp"

namespace bfda {

/// Each of a curve's points as a fit predicts it from the curve's other points and from the other curves.
struct LeaveOneOutCurve {
  Vector errors;
  Vector deviations;  // that the errors should have
  Vector structure;   // for each pair of neighbours: the product of their standardised errors, less its expectation
  double mahalanobis = 0;  // the whole curve's squared distance from the mean: about 1 for each point
  WorkingData noise;
  Vector ordinary_deviations;  // were no point an outlier

  [[nodiscard]] Vector standardised() const { return errors.cwiseQuotient(deviations); }
  /// The chance of a larger error. It does not depend on the weight that the point was given.
  [[nodiscard]] double tail_probability(Index point, const ObservationModel& model, double typical_variance) const {
    return model.tail_probability(errors[point], std::pow(ordinary_deviations[point], 2),
                                  typical_variance * noise.conditional_factor(point));
  }
};

/// Predicts under the posterior means of the population.
class LeaveOneOutPredictor {
 public:
  /// `fit` must outlive it.
  explicit LeaveOneOutPredictor(const FitState& fit);

  /// From now on, curves have no share in the population to take out.
  void expect_new_curves() { share_.curves = share_.divisor = INFINITY; }

  /// Calls `visit(i, prediction)` for each i below `count`, on threads.
  void predict(std::size_t count, const std::function<CurveView(std::size_t)>& curve, const Control& control,
               const std::function<void(std::size_t, LeaveOneOutCurve)>& visit) const;
  /// The same without `structure`, and so on a GPU where that is the faster.
  void screen(std::size_t count, const std::function<CurveView(std::size_t)>& curve, const Control& control,
              const std::function<void(std::size_t, LeaveOneOutCurve)>& visit) const;

 private:
  /// False, with nothing visited, if the GPU fails or differs from the host on the first curve.
  bool screen_tile(const PointPass& pass, std::size_t first, std::size_t end,
                   const std::function<CurveView(std::size_t)>& curve,
                   const std::function<void(std::size_t, LeaveOneOutCurve)>& visit) const;
  [[nodiscard]] LeaveOneOutCurve under_population(const CurveView& curve, WorkingData own_noise,
                                                  Conditional& conditional) const;
  [[nodiscard]] LeaveOneOutCurve by_own_spline(const CurveView& curve) const;

  const FitState& fit_;
  SplineGaussian gaussian_;
  OwnShare share_;
};

}  // namespace bfda
