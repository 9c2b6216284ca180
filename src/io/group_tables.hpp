// The tables of a fit with covariates or with subjects.
#pragma once

#include "io/staging.hpp"
#include "posterior/population_results.hpp"

namespace bfda {

inline constexpr std::array kEffectTables{"effects.csv",           "tests.csv",  "anova.csv",
                                          "significant-times.csv", "groups.csv", "contrasts.csv"};
constexpr std::size_t kFactorTables = 2;  // the last of those, which only a fit with a factor has
inline constexpr std::array kSubjectTables{"subjects.csv", "covariance-between.csv", "covariance-within.csv"};

void write_effect_tables(const FitState& fit, const PopulationResults& results, Staging& staging);

void write_subject_tables(const FitState& fit, const PopulationResults& results, Staging& staging);

}  // namespace bfda
