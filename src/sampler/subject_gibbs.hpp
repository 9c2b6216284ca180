// The Gibbs sweep of a model with subjects: an engine's SubjectPass, and then the parameters from its sums.
#pragma once

#include "condition/subject_statistics.hpp"

namespace bfda {

/// The parameters of common/subjects.hpp. Each covariance is (U' U)^-1.
struct SubjectState {
  Matrix between_root, within_root;
  Matrix coefficients;  // Theta, whose first column is the mean
  double noise_precision = 1;

  [[nodiscard]] SubjectParameters parameters() const;
};

/// The covariances have their levels' priors, each entry of Theta is N(0, 1 / mean_weight), and r is Gamma.
class SubjectGibbs {
 public:
  /// The arguments must outlive it.
  SubjectGibbs(const SubjectData& data, const SubjectLevels& levels, const Hyperparameters& hyper);

  /// All processes must call it, each with a pass over its own subjects. `agree` comes before they exchange their sums.
  /// Throws FactorisationError.
  void sweep(
      SubjectPass& pass, std::span<SubjectState> chains, std::uint64_t seed, std::uint32_t index,
      const std::function<void()>& agree = [] {}) const;

 private:
  void draw_parameters(const double* sums, const Address& address, SubjectState& state) const;
  /// Draws one level's covariance, and then moves Theta against that level's terms, which leaves every curve as it is.
  void draw_level(const Level& level, const double* sums, double units, const Spectrum& design, const Address& address,
                  Matrix& root, Matrix& coefficients) const;

  const SubjectData& data_;
  const SubjectLevels& levels_;
  const Hyperparameters& hyper_;
  SubjectSumsLayout at_;
  Spectrum subject_design_, curve_design_;
};

}  // namespace bfda
