// Estimates of the noise's serial correlation, by marginal likelihood.
#pragma once

#include "model/normal_noise.hpp"
#include "selection/candidate.hpp"

namespace bfda {

/// Beside a smooth Matern kernel, for the curves' weights. They have the `present` one, if any.
Autocorrelation profile_autocorrelation(const DataSummary& data, const std::optional<Autocorrelation>& present,
                                        const PriorSettings& options, const Control& control);

/// The best under the process, whose curves have the `present` one. Nothing if that is nearly as good.
std::optional<Autocorrelation> improved_autocorrelation(const DataSummary& data, const Candidate& process,
                                                        Autocorrelation present, const Control& control);

}  // namespace bfda
