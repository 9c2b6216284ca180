#pragma once

#include <bfda/fit.hpp>

namespace bfda {

/// Reads a table with the header `curve,t,y`. Throws InputError, naming the line, for what it cannot read.
[[nodiscard]] Curves read_curves(const std::filesystem::path& file);

/// Reads the columns `curve` and `t` of a table, row for row.
[[nodiscard]] Points read_points(const std::filesystem::path& file);

/// Reads a file of bare numbers, row by row.
[[nodiscard]] std::vector<double> read_numbers(const std::filesystem::path& file);

}  // namespace bfda
