// Several files as one set of curves.
#pragma once

#include <bfda/read.hpp>

namespace bfda {

/// Their stems, with as many of their folders as it takes to tell them apart. Throws InputError if one stands twice.
std::vector<std::string> file_labels(std::span<const std::filesystem::path> files);

}  // namespace bfda
