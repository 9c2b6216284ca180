#pragma once

#include <bfda/summary.hpp>

#include "core/numerics.hpp"

namespace bfda {

constexpr double kRhatTarget = 1.01;
constexpr double kEssTarget = 400;

/// Gelman and Rubin's (1992) PSRF, and the R-hat and effective sample sizes of Vehtari et al. (2021).
/// `draws` has a column per chain and at least four rows. A single chain's PSRF compares its halves.
Diagnostic diagnose(std::string name, const Matrix& draws);

}  // namespace bfda
