// For long curves on one grid: the covariance of the values themselves, with no basis in between.
#pragma once

#include "model/observation_model.hpp"
#include "model/profile.hpp"
#include "selection/learned_covariance.hpp"

namespace bfda {

struct GridProcess {
  Candidate process;
  LearnedCovariance learned;
  Profile by_time;  // of the noise
  std::vector<LeaveOneOut>
      predictions;  // of each `tested` curve's standardised points, from its others and the other curves
  std::vector<std::size_t> tested;  // places in the sample

  /// Of the predictions, as in Assessment.
  [[nodiscard]] Vector squares_by_curve() const;
  [[nodiscard]] double log_score() const;
};

/// Whether enough distinct curves have most of the times of a long and nearly even grid, once each and with equal
/// weights.
bool fill_a_grid(const DataSummary& data);

/// Averages the curves' own covariance with an autoregression's, and fills in the holes, by turns. `predictions` are
/// found for so many `leading` curves of the sample.
GridProcess learn_on_grid(const DataSummary& data, std::size_t leading, bool noise_may_vary, const Control& control);

}  // namespace bfda
