// The one pass over the data.
#pragma once

#include "common/statistics.hpp"
#include "prior/model.hpp"

namespace bfda {

/// Consecutive curves. A curve's id, which addresses its random numbers, is its index plus `first_id`.
struct CurveRange {
  const Curves& curves;
  std::size_t first = 0;
  std::size_t count = curves.size();
  std::size_t first_id = 0;
};

enum class LargeGroups { collapse, keep };

/// Throws InputError if the statistics would not fit in memory.
CurveStatistics reduce_curves(const CurveRange& range, const Model& model, LargeGroups large_groups);

/// Replaces a group of more than 2K + 1 plain members by the 2K + 1 that CurveGroup describes.
void collapse(CurveGroup& group, int rank);

}  // namespace bfda
