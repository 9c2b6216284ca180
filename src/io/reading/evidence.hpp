// Weighs the ways in which a table could be laid out.
#pragma once

#include "io/reading/columns.hpp"

namespace bfda {

/// `roles` is 3 if values are wanted, and 2 for curves and times alone. Throws InputError, naming the flags that settle
/// it, unless one layout has enough evidence, and clearly more than any other.
Layout weigh_layouts(const Columns& columns, std::size_t roles);

}  // namespace bfda
