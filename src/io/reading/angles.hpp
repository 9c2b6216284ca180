// Values that are known only up to whole periods.
#pragma once

#include <bfda/curves.hpp>

namespace bfda {

/// Removes the jumps of more than half of `plan.unwrap` within each curve, and then shifts it by whole periods to the
/// plan's centre. If `settles`, that centre is first chosen from these curves, which must not be none.
Curves unwrapped(const Curves& curves, Preparation& plan, bool settles);

/// A usual period modulo which the values seem to have been saved, if any.
std::optional<double> apparent_period(const Curves& curves);

}  // namespace bfda
