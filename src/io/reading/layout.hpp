// Where in a table the curves, times and values are.
#pragma once

#include "io/reading/header.hpp"

namespace bfda {

struct TableLayout {
  Layout kind = Layout::long_table;
  Header header;
  // Without a column of curves, a long table is one curve, and the rows of a wide one are numbered.
  std::optional<std::size_t> curve;   // not for wide_columns
  std::optional<std::size_t> time;    // not for wide. Without it the rows of wide_columns are numbered
  std::optional<std::size_t> clock;   // a time of day that goes with a date
  std::optional<std::size_t> value;   // for a long table
  std::optional<std::size_t> sd;      // of the value, if asked for
  std::vector<std::size_t> series;    // a wide table's columns of values
  std::vector<double> times;          // wide: those of the series
  std::vector<std::string> curves;    // wide_columns: those of the series
  std::vector<std::string> left_out;  // wide: the headings of other columns of numbers
  bool has_clock = false;             // wide: whether any date has a time of day
  Spelling times_spelling;
  Spelling values_spelling;
  std::string description;
  std::string unused_errors;  // a warning that points out a column of errors
};

enum class Values { needed, ignored };

/// Throws InputError, naming the flag that settles it, if the table could be read in several ways.
TableLayout find_layout(Table& table, Values values);

}  // namespace bfda
