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

/// The sampler needs large groups collapsed and the sum of the Gs. Summaries need every curve by itself.
enum class Reduction { for_sampling, for_summaries };

/// Throws InputError if the statistics would not fit in memory. The totals are the whole team's, and a group that is
/// collapsed is so on one member, whichever members its curves are on.
CurveStatistics reduce_curves(const CurveRange& range, const Model& model, Reduction purpose,
                              Team& team = Team::solo());

/// Replaces a group of more than 2K + 1 plain members by the 2K + 1 that CurveGroup describes.
void collapse(CurveGroup& group, int rank);

}  // namespace bfda
