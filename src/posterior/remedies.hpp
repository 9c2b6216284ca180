#pragma once

#include "posterior/fit_state.hpp"
#include "selection/settings.hpp"

namespace bfda {

/// What to try when a check fails, as a sentence without its full stop. None advises what was given or taken already,
/// or a run of hours.
class Remedies {
 public:
  /// The arguments must outlive it.
  Remedies(const FitState& fit, const PriorSettings& options) : fit_(fit), options_(options) {}

  [[nodiscard]] std::string for_missed_detail() const;
  [[nodiscard]] std::string for_local_undercoverage() const;
  [[nodiscard]] std::string for_correlated_errors() const;
  [[nodiscard]] std::string for_noise_distribution() const;
  [[nodiscard]] std::string for_skewness() const;
  /// Nothing if the fit's flags leave no way to take it for noise.
  [[nodiscard]] std::optional<std::string> for_short_range_variation() const;

 private:
  /// Of the flags that rule out the automatic choice.
  [[nodiscard]] std::optional<std::string> restriction() const;

  const FitState& fit_;
  const PriorSettings& options_;
};

}  // namespace bfda
