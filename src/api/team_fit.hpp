#pragma once

#include <bfda/fit.hpp>

#include "core/team.hpp"

namespace bfda {

/// `fit` for one member's shard. The result holds only that shard's curves, and all members must save it together.
Fit fit_shard(Curves shard, const FitOptions& options, const Control& control, Team& team);

}  // namespace bfda
