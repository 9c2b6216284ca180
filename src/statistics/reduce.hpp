// The one pass over the data.
#pragma once

#include "prior/model.hpp"
#include "statistics/groups.hpp"

namespace bfda {

/// Consecutive curves. A curve's id, which addresses its random numbers, is its index plus `first_id`.
struct CurveRange {
  const Curves& curves;
  std::size_t first = 0;
  std::size_t count = curves.size();
  std::size_t first_id = 0;
};

/// For the sampler: the totals are over all processes, and a collapsed group ends up on one of them.
/// Throws InputError if the statistics would not fit in memory.
CurveStatistics reduce_all(const Curves& curves, const Model& model, bool collapsing);

/// For summaries, on any thread: every curve stays by itself.
CurveStatistics reduce_tile(const CurveRange& range, const Model& model);

}  // namespace bfda
