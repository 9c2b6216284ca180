// The sites on which a model lives.
#pragma once

#include "basis/bspline.hpp"
#include "data/data_summary.hpp"

namespace bfda {

/// With knots at the sites. For periodic data the last site is the first one of the next period, as
/// `closed_sites` gives them.
Interpolation interpolation_through(const DataSummary& data, std::vector<double> sites, int order);
std::vector<double> closed_sites(const DataSummary& data, const Interpolation& interpolation);

/// Through the user's sites.
Interpolation working_interpolation(const DataSummary& data, const std::vector<double>& grid);

/// The pooled grid, with a few unobserved times added where it leaves a long stretch of the domain bare.
/// Throws InputError if the pooled grid is too large.
Interpolation pooled_interpolation(const DataSummary& data, int order);

/// The toolbox's working grid: evenly spaced percentiles of the pooled grid.
Interpolation percentile_interpolation(const DataSummary& data, int size);

/// Sites that follow the density of the times, yet reach the domain's ends and leave no stretch bare.
Interpolation balanced_interpolation(const DataSummary& data, int size);

/// Halves each gap that `splits` picks, and then any that is over three times a neighbour's length: an interpolant
/// swings wide in those.
std::vector<double> halve_gaps(std::vector<double> sites, const std::function<bool(std::size_t)>& splits);

/// Rows of weights that carry values from one increasing grid to another: linear between, constant beyond.
Matrix linear_weights(std::span<const double> from, std::span<const double> to);

/// The trapezoid rule's weights.
Vector quadrature_weights(std::span<const double> grid);

}  // namespace bfda
