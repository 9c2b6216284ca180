// The CSV files of a fit and of its analyses.
#pragma once

#include <bfda/analysis.hpp>

#include "io/csv_text.hpp"
#include "io/staging.hpp"
#include "posterior/curves.hpp"
#include "posterior/population_results.hpp"

namespace bfda {

/// Writes `fitted.csv`, `curves.csv` and `checks.csv` in one pass over the curves, and returns the p-values.
/// Adds the time spent smoothing and the time spent writing to `seconds`.
std::vector<double> write_curve_tables(const FitState& fit, Staging& staging, Seconds& seconds, const Control& control);

/// `mean.csv` and `covariance.csv`.
void write_population_tables(const FitState& fit, const PopulationResults& population, Staging& staging);

CsvText covariance_table(const FitState& fit, const Band& covariance);

constexpr std::string_view kPredictionHeader = "curve,t,mean,lower,upper\n";

/// Rows of `kPredictionHeader` for each curve on a grid.
void write_grid_prediction(const FitState& fit, const Curves& curves, std::span<const double> grid, int derivative,
                           OutputFile& file, const Control& control);

void write_components(const Components& components, Staging& staging);

/// The content of `fitted.csv`.
CsvText fitted_table(const Regression& regression);
/// That of `probabilities.csv`, or of `classes.csv` unless `every_class`.
CsvText class_table(const Classification& classification, bool every_class);

/// All but the report and the trained model.
void write_results(const Regression& regression, Staging& staging);
void write_results(const Classification& classification, Staging& staging);

}  // namespace bfda
