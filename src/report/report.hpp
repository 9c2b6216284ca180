// `report.html`: one page that needs no network. The numbers go in as JSON, and the page's script draws them.
#pragma once

#include <bfda/analysis.hpp>

#include "posterior/population_results.hpp"

namespace bfda {

/// Its size is bounded whatever the data's. All the fit's processes call it, and the leader gets the page.
std::string fit_report(const FitState& fit, const PopulationResults& population, const std::vector<double>& p_values,
                       const std::vector<std::size_t>& ranks);

std::string regression_report(const Regression& regression);
std::string classification_report(const Classification& classification);

}  // namespace bfda
