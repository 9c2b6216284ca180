// Where in a table the curves, times and values are.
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

struct TableLayout {
  Layout kind = Layout::long_table;
  Header header;
  std::optional<std::size_t>
      curve;  // not for wide_columns. Without it a long table is one curve, and a wide one numbered
  std::optional<std::size_t> time;    // not for wide. Without it the rows of wide_columns are numbered
  std::optional<std::size_t> clock;   // a time of day that goes with a date
  std::optional<std::size_t> value;   // for a long table
  std::vector<std::size_t> series;    // a wide table's columns of values
  std::vector<double> times;          // wide: those of the series
  std::vector<std::string> curves;    // wide_columns: those of the series
  std::vector<std::string> left_out;  // wide: the headings of other columns of numbers
  bool has_clock = false;             // wide: whether any date has a time of day
  Spelling times_spelling;
  Spelling values_spelling;
  std::string description;
};

enum class Values { needed, ignored };

/// Throws InputError, naming the flag that settles it, if the table could be read in several ways.
TableLayout find_layout(Table& table, Values values);

/// Whether the table's first row has times as headings.
bool has_times_as_headings(const Table& table);

/// The best-named column for the curves, if any heading suggests one.
std::optional<std::size_t> curve_column(const Table& table, const Header& header);

bool has_repeats(std::vector<std::string_view> cells);

/// Whether every cell that is not missing could be a number or date, and some cell is not missing.
bool holds_numbers(const std::vector<std::string_view>& cells);

}  // namespace bfda
