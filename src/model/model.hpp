#pragma once

#include "model/family.hpp"
#include "model/fixed_effects.hpp"
#include "model/rival.hpp"
#include "model/subject_levels.hpp"

namespace bfda {

/// The term b(t)' (mean + unit * loadings * zeta), for the splines b. The engines sample zeta, its mean and its
/// covariance, whose prior kernel is the identity. They see values in multiples of `unit`.
struct SampledTerm {
  Vector mean;
  Matrix loadings;
  double unit = 1;
  double scale_unit = 1;  // the user's s over the engines'

  /// Of the spline coefficients' prior kernel, in the data's units.
  [[nodiscard]] Matrix root() const { return unit * loadings; }
};

/// Curves that are independent unless it has `levels`, each the sum of the sampled term and a list of others, and seen
/// through an observation model. All is in the data's units, and in the coefficients of one spline basis.
class Model {
 public:
  Model() = default;
  /// With constant noise. A MarkovDetail must be among the first terms, or a dense covariance is formed without it.
  Model(Interval its_domain, SplineBasis its_basis, SampledTerm its_sampled, double noise_variance, Terms terms = {});

  /// It takes the place of any term of the same type.
  void add(std::shared_ptr<const GaussianTerm> term);
  template <std::derived_from<GaussianTerm> Kind>
  void add(Kind term) {
    add(std::make_shared<const Kind>(std::move(term)));
  }
  /// The term of this type, or null.
  template <class Kind>
  [[nodiscard]] const Kind* find() const {
    for (const auto& term : terms_) {
      if (const auto* found = dynamic_cast<const Kind*>(term.get())) return found;
    }
    return nullptr;
  }
  [[nodiscard]] const Terms& terms() const { return terms_; }
  [[nodiscard]] const FixedEffects* effects() const { return find<FixedEffects>(); }

  // Sums over the terms, as GaussianTerm defines them.
  [[nodiscard]] std::vector<double> offsets(const CurveRange& range) const;
  [[nodiscard]] const MarginalisedCovariance& marginalised() const { return sums_->covariance; }
  [[nodiscard]] double mean_variance(const BasisRow& row) const;

  [[nodiscard]] bool has_correlated_part() const { return marginalised().root.cols() > 0 || is_markov(); }
  /// Whether the splines may be too many for a dense matrix among them.
  [[nodiscard]] bool is_markov() const { return marginalised().markov.has_value(); }
  /// Whether a GPU's passes over the points can treat it.
  [[nodiscard]] bool suits_point_passes() const { return !is_markov() && !observations->is_correlated(); }
  /// The prior mean with the marginalised covariance, for a noise variance of 1: without the detail, and whole.
  [[nodiscard]] const SplineGaussian& correlated_part() const { return sums_->correlated; }
  [[nodiscard]] const SplineGaussian& marginalised_part() const {
    return sums_->whole ? *sums_->whole : sums_->correlated;
  }
  /// A curve's prior without the detail, given the mean and the root of the sampled term's covariance.
  [[nodiscard]] SplineGaussian curve_prior(Vector mean, const Matrix& sampled_root, double noise_variance) const;
  /// Any distribution of a curve, factored once on the grid that most curves share, if there is one.
  [[nodiscard]] SplineGaussian on_any_grid(SplineGaussian prior, double noise_variance) const;

  [[nodiscard]] Link link() const { return link_of(family); }
  [[nodiscard]] bool has_working_values() const { return family != Family::normal || likelihood; }
  /// Whether the points have normal errors that are reported for each.
  [[nodiscard]] bool has_point_noise() const { return !is_discrete(family) && observations->varies(); }
  [[nodiscard]] bool is_mixture() const { return !rivals.empty() || !variation_shares.empty(); }
  [[nodiscard]] int rank() const { return static_cast<int>(sampled.loadings.cols()); }
  /// A row per time.
  [[nodiscard]] Matrix features(std::span<const double> times) const {
    return sampled.unit * basis.evaluate(times, sampled.loadings);
  }
  [[nodiscard]] Vector prior_mean(std::span<const double> times) const { return basis.evaluate(times, sampled.mean); }
  /// A rival as a model of its own, with this one's effects. All its covariance is in the sampled term.
  [[nodiscard]] Model of_rival(const Rival& rival) const;
  /// Constant noise takes the fit's estimate, against which the known errors of new curves are weighted.
  void set_noise_estimate(double variance);

  Interval domain;
  SplineBasis basis;
  SampledTerm sampled;
  std::shared_ptr<const ObservationModel> observations;
  /// Unless that is normal and nothing is censored, `observations` are of the curves' working values: logarithms, or
  /// the sites of expectation propagation for the `likelihood`, as values with known errors.
  Family family = Family::normal;
  std::shared_ptr<const PointLikelihood> likelihood;
  std::vector<Rival> rivals;             // they share its offsets, and it has the weight that they leave
  std::vector<double> variation_shares;  // of the curves, for each of kVariationFactors; empty if all have the first
  std::shared_ptr<const SubjectLevels> levels;  // how the covariance divides between and within any subjects

 private:
  struct Sums {
    MarginalisedCovariance covariance;
    SplineGaussian correlated;
    std::optional<SplineGaussian> whole;  // if there is any detail
  };

  void sum_covariances();

  Terms terms_;
  std::shared_ptr<const Sums> sums_;
};

}  // namespace bfda
