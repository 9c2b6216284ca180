#pragma once

#include <bfda/curves.hpp>

namespace bfda {

/// Keeps one of the points that agree in curve, time and value, if rounding or discrete values cannot explain so many
/// ties, and names the others in a warning. As repeated measurements they would be evidence of zero noise.
Curves without_copies(Curves curves);

}  // namespace bfda
