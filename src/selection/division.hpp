// How a selected process is divided between the sampled term and the others.
#pragma once

#include "common/population_math.hpp"
#include "model/error_terms.hpp"
#include "selection/selected_model.hpp"

namespace bfda {

/// A decomposition of its covariance into the part that is sampled and the terms that stand for the rest.
struct Division {
  Matrix root;  // of the sampled term's kernel: at the sites, and in the data's units
  double delta = Hyperparameters().delta;
  std::vector<std::shared_ptr<const GaussianTerm>> terms;
  double noise_factor = 1;  // on the process's noise variance
  double extra_noise_squares =
      0;  // in noise variances: makes up for residuals that a covariance fitted to them shrinks
  std::vector<Setting> settings;
};

/// What a process on the pooled grid has between its times.
InterpolationError between_grid_times(const DataSummary& data, const Candidate& process);

/// For a covariance that is only a kernel. The directions that are too weak to sample become fine detail.
Division divide_kernel(const SelectedModel& selected, const PriorSettings& options, const Control& control);

/// For one that was learned from long curves. The leading directions are sampled, and the others are fixed.
Division divide_learned(const SelectedModel& selected, const LearnedCovariance& learned);

}  // namespace bfda
