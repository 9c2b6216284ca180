// For long curves on one grid: the covariance of the values themselves, with no basis in between.
#pragma once

#include "model/observation_model.hpp"
#include "model/profile.hpp"
#include "selection/learned_covariance.hpp"

namespace bfda {

/// Whether the noise changes with time as the autoregression's innovations do.
enum class Drift { never, if_notable, always };

struct GridProcess {
  Candidate process;
  LearnedCovariance learned;
  Profile by_time;  // of the noise
  // For each leading curve of the sample, in standardised values:
  std::vector<LeaveOneOut> predictions;  // of its points, from its others and the other curves
  std::vector<Vector> own_shares;        // the x on the grid for which the covariance without it is less by x x'
};

/// Whether enough distinct curves have most of the times of a long and nearly even grid, once each and with equal
/// weights.
bool fill_a_grid(const DataSummary& data);

/// Averages the curves' own covariance with an autoregression's, and fills in the holes, by turns.
GridProcess learn_on_grid(const DataSummary& data, std::size_t leading, Drift drift, const Control& control);

}  // namespace bfda
