// A table's header, and the evidence in its first rows that tells headings from data.
#pragma once

#include "io/reading/table.hpp"

namespace bfda {

struct Header {
  std::vector<std::string> names;  // empty if the table has none
  std::size_t width = 0;           // of the table

  /// Finds a header of words and drops it, and any row of units, from the table.
  static Header take_from(Table& table);
  [[nodiscard]] std::string title(std::size_t column) const;
};

/// Whether the table's first row has times as headings.
bool has_times_as_headings(const Table& table);

/// The best-named column for the curves, if any heading suggests one.
std::optional<std::size_t> curve_column(const Table& table, const Header& header);

/// The same for a table with a row per curve, where a vaguely named column that repeats is a group.
std::optional<std::size_t> row_name_column(const Table& table, const Header& header);

bool has_repeats(std::vector<std::string_view> cells);

/// Whether numbers and dates far outnumber words.
bool holds_numbers(const std::vector<std::string_view>& cells);

bool increases(const std::vector<std::string_view>& cells);

/// Whether a column has such a cell near the top.
bool has_cell(std::span<const Table::Row> rows, std::size_t column, bool (*test)(std::string_view));

/// Neither missing, a number nor a date.
bool is_word(std::string_view cell);

/// An infinity, or a spreadsheet's error such as #DIV/0!.
bool is_failed_number(std::string_view cell);

}  // namespace bfda
