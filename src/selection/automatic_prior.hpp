// The steps of `automatic_prior` that follow the selection of a process.
#pragma once

#include "selection/model_selector.hpp"

namespace bfda {

/// Sets a prior's sampled directions, marginalised terms and delta, for a process whose covariance is only a kernel.
using KernelDivision = std::function<void(const DataSummary&, const Candidate& process, Prior&)>;

/// Of the process's covariance. Sets the prior's rank to the number of its directions that are not negligible.
Spectrum kernel_spectrum(const DataSummary& data, const Candidate& process, const PriorSettings& options, Prior& prior);

/// The prior that is centred on the selected model. `plain_data` are without that model's weights.
Prior prior_around(SelectedModel selected, const DataSummary& plain_data, const PriorSettings& options,
                   const KernelDivision& divide, const Control& control);

}  // namespace bfda
