#pragma once

// The progress of model selection, whose amount of work is known only as it goes. It has stages with typical shares of
// the whole, and each step of a search within a stage covers a part of what is left of that stage.

#include <bfda/control.hpp>

#include "core/numerics.hpp"

namespace bfda {

/// Turns stages and steps into a fraction that only grows, within `range`, and reports it to `control` on the calling
/// thread alone. `control` must outlive the result.
Control with_search_progress(const Control& control, Interval range = {0, 1});

/// Under such a control these are safe on any thread. They throw Interrupted if a stop was requested.
void begin_stage(const Control& control, double share_at_end);
void count_step(const Control& control);

}  // namespace bfda
