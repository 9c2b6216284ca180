// What the curves as a whole suggest was meant otherwise.
#pragma once

#include <bfda/curves.hpp>

namespace bfda {

/// Warnings of names that nearly agree, and of curves that hardly overlap in time.
std::vector<std::string> hints_about(const Curves& curves);

}  // namespace bfda
