// Quick estimates of the mean and covariance, which priors are built from.
#pragma once

#include "data/data_summary.hpp"
#include "selection/settings.hpp"

namespace bfda {

/// At some sites, in the data's units.
struct Pilot {
  Vector mean;
  Matrix covariance;
  double noise_variance = 0;
};

/// Yao, Mueller and Wang (2005), on binned data. The covariance keeps the components that explain 99% of it.
Pilot pace_pilot(const DataSummary& data, std::span<const double> sites);

/// The sample moments of the curves after smoothing each by itself.
Pilot css_pilot(const DataSummary& data, std::span<const double> sites, const std::optional<Steps>& weights);

/// `--css-range`, or the toolbox's range under its prior, or nothing for a free search.
std::optional<Steps> css_weights(const PriorSettings& options);

/// `--pilot-mean` at the sites. Throws InputError if it fits neither them nor the pooled grid.
Vector given_mean(const DataSummary& data, std::span<const double> sites, const PriorSettings& options);

/// The pilot that the options ask for, with the parts that they supply in place of the estimated ones.
Pilot choose_pilot(const DataSummary& data, std::span<const double> sites, const PriorSettings& options);

/// A pilot covariance has low rank and would confine every curve to its span, so it gets a share of a Matern kernel.
Matrix blend_with_kernel(const Matrix& pilot, const Matrix& kernel);
constexpr double kKernelShare = 0.3;

/// How many leading eigenvalues it takes to reach a share of the sum of the positive ones.
Index components_explaining(const Vector& eigenvalues, double share);

}  // namespace bfda
