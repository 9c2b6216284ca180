#pragma once

#include <CLI/CLI.hpp>

namespace bfda::cli {

/// The manual page and the completion are made from this text, and CLI11's own layout differs between its versions.
std::string help_text(const CLI::App& app);

}  // namespace bfda::cli
