// Curves that differ in how much they vary, as flat wells and growing ones do: a scale mixture of Gaussian processes.
// The sampled covariance is that of all curves together, and curve i has it times a factor s_i of its own.
#pragma once

#include "posterior/plug_in_posterior.hpp"

namespace bfda {

/// The curves' `usual` distribution, with its covariance times each of kVariationFactors.
std::vector<SplineGaussian> scaled_priors(const FitState& fit, const SplineGaussian& usual);

/// Sets the model's `variation_shares` by EM, if the factors explain the curves better than any one of them does.
void estimate_variation(const DataSummary& data, const Control& control, FitState& fit);

/// A curve's posterior probability of each factor, under posteriors for those priors, which are left observing it.
Vector variation_probabilities(const CurveView& curve, std::span<const double> shares,
                               std::vector<PlugInPosterior>& posteriors);

}  // namespace bfda
