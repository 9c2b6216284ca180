// Free of Eigen, whose allocations differ in a file that is built for this machine's own instruction set.
#pragma once

#include "common/statistics.hpp"

namespace bfda::bench {

constexpr int kChains = 4;

/// Random-grid curves. They live until another problem is asked for.
const LoneCurves<double>& lone_curves(int count, int rank);

}  // namespace bfda::bench
