#pragma once

#include <bfda/analysis.hpp>

#include "io/staging.hpp"

namespace bfda {

void write_components(const Components& components, Staging& staging);

/// All but the report.
void write_regression(const Regression& regression, Staging& staging);

}  // namespace bfda
