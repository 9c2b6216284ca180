// The mean and the covariates' effects given a population, with the curves integrated out.
#pragma once

#include <bfda/control.hpp>

#include "condition/statistics.hpp"
#include "data/subjects.hpp"
#include "model/unit_covariance.hpp"
#include "posterior/effect_directions.hpp"

namespace bfda {

inline Address error_address(std::uint64_t seed, Index population) {
  return {seed, 3, static_cast<std::uint32_t>(population), Purpose::plug_in};
}

/// Of independent curves under a population.
UnitCovariance unit_covariance(const Model& model, const Population& population);

/// Generalised least squares for the coordinates theta of the mean and the effects, in some directions D among the
/// splines. Curve i has the covariates x_i, scaled to unit variance and after a constant, and with each
/// interaction made orthogonal to the terms below it, so that the prior does not depend on their origins. Its residuals
/// r_i from the prior mean give theta the likelihood exp(s' theta - theta' H theta / 2), where (x) is Kronecker's
/// product and
///
///   H = sum_i x_i x_i' (x) D' B_i' W_i B_i D,   s = sum_i x_i (x) D' B_i' W_i r_i.
///
/// With subjects, those hold given the subjects' curves, which are then integrated out.
class EffectEquations {
 public:
  struct System {
    Matrix information;
    Vector score;
  };

  /// D and the narrowest prior follow from the `typical` population and any estimates of the effects. The other
  /// arguments must outlive it. A model with subjects needs those, and must have the effects.
  EffectEquations(const Model& model, const Curves& data, const FixedEffects& effects, const Population& typical,
                  const Control& control, const SubjectCurves* subjects = nullptr);

  /// The x_i, a column each.
  [[nodiscard]] const Matrix& design() const { return design_; }
  [[nodiscard]] const EffectDirections& directions() const { return directions_; }
  /// Multiply-adds in `system`, roughly.
  [[nodiscard]] double work() const;

  /// Any `departures` get the squared size of each curve's smooth departure from the model's present effects, or NaN if
  /// it is set aside.
  [[nodiscard]] System system(const UnitCovariance& unit, Vector* departures = nullptr) const;
  /// Gives each function the prior with the most evidence, given the others' estimates.
  void choose_priors(const System& system);
  /// The posterior mean, and then `count` draws of its error. Each of the further `iterations` centres the prior, of
  /// precision P, on the last mean: theta <- (H + P)^-1 (s + P theta). That is iterated Tikhonov regularisation, whose
  /// bias falls geometrically.
  [[nodiscard]] Matrix solve(const System& system, const Address& address, Index count, int iterations = 0) const;
  /// From the coordinates' mean and draws of their error.
  void store(const Vector& mean, const Matrix& errors, FixedEffects& effects) const;

 private:
  struct Sums;

  [[nodiscard]] Sums sum_groups(const UnitCovariance& unit, std::span<const Members> groups, Vector* departures) const;
  [[nodiscard]] std::uint32_t cell_of(const DesignCells& cells, std::size_t curve) const {
    return cells.of(design_.col(static_cast<Index>(curve)).tail(functions_ - 1));
  }
  [[nodiscard]] std::vector<Members> groups_by_cell(const DesignCells& cells) const;
  /// Nothing if the narrowest prior is good enough. `equations` are for the leading directions.
  [[nodiscard]] std::optional<Matrix> wider_prior(const MeanEquations& equations) const;
  /// The same for one function in all directions. `residual` is s - H theta at the `estimate`.
  [[nodiscard]] std::optional<Matrix> wider_prior(const System& system, const Vector& estimate, const Vector& residual,
                                                  Index function) const;

  const Model& model_;
  const Curves& data_;
  const Control& control_;
  const SubjectCurves* subjects_;
  WeightedRange weighted_;
  std::vector<Members> groups_;
  Index functions_;
  Matrix design_;
  Matrix coding_;  // x_i is this times [1; the centred covariates]
  EffectDirections directions_;
  Index size_;  // of those
  std::vector<Matrix> prior_precisions_;
};

}  // namespace bfda
