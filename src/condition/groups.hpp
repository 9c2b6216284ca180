// Large groups of curves with the same times, on whichever processes they are.
#pragma once

#include "common/statistics.hpp"
#include "data/data_summary.hpp"

namespace bfda {

using Members = std::vector<std::size_t>;

/// Replaces a group of more than 2K + 1 plain members by the 2K + 1 that CurveGroup describes.
void collapse(CurveGroup& group, int rank);

/// Takes out the groups that have more than `most_plain` curves on all processes together. Some may be empty here.
std::vector<Members> take_shared_patterns(const std::function<CurveView(std::size_t)>& curve,
                                          std::vector<Members>& groups, std::size_t most_plain);

/// Joins and collapses the processes' parts of one. The result is that of a single process, since R is unique.
CurveGroup join_parts(const CurveGroup& part, int rank);

}  // namespace bfda
