// How a fitted process is divided between the sampler and the MarginalisedTerms.
#pragma once

#include "selection/candidate.hpp"
#include "selection/prior.hpp"

namespace bfda {

/// In a typical curve, counted by their weights.
double points_per_site(const DataSummary& data, Index sites);

/// The eigenvalue of a kernel at so many sites below which a curve tells next to nothing, and all curves little.
double negligible_variance(const DataSummary& data, Index sites, double noise_variance);

/// How many of the kernel's leading directions are sampled.
Index sampled_rank(const DataSummary& data, const Spectrum& kernel, double noise_variance);

/// Sets the prior's remainder, given the root at the sites of the covariance that is sampled. An empty
/// root says that nothing is left out, and that the mean's error is only what no curve can correct.
void set_marginalised_terms(const DataSummary& data, const Candidate& process, const Matrix& root, double mean_weight,
                            Prior& prior);

}  // namespace bfda
