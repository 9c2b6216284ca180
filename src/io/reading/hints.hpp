// What the curves as a whole suggest was meant otherwise.
#pragma once

#include <bfda/curves.hpp>

namespace bfda {

/// Warnings, each with the flag that would help. New curves get none about the design, which the fit has settled.
std::vector<std::string> hints_about(const Curves& curves, bool are_new);

}  // namespace bfda
