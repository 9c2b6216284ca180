#pragma once

#include "data/data_summary.hpp"

namespace bfda {

/// For each point in a dropout its distance from the curve on either side, in the data's units, and 0 for the others.
/// A dropout is a short run of equal values, far from the curve on both sides, with at most one point in transit at
/// either end. Runs of one value with nothing but such points between them count as one.
Vector dropout_depths(const CurveView& curve);

}  // namespace bfda
