// The points in one piece of a table.
#pragma once

#include "io/reading/layout.hpp"

namespace bfda {

/// Stands between the parts of a name that has several columns.
constexpr char kKeySeparator = '\0';

struct Parsed {
  /// A row, or in a long table the rows of one curve: its name, and where its values end.
  std::vector<std::pair<std::string, std::size_t>> runs;
  std::vector<double> times;  // one for each value, but none for `wide`, and one for each row for `wide_columns`
  std::vector<double> values;
  std::vector<double> sds, sizes, censoring;  // as in PointDetails
  std::vector<std::size_t> remarks;           // lines of prose among the data
  std::vector<std::size_t> commented_out;     // comments that look like data
  std::vector<std::string> groups;            // for each run, its cell in each of the layout's groupings
  std::vector<std::string> subjects;          // one for each run, if the layout has that column
  std::vector<std::size_t>
      dropped;  // runs without points, which pass their name on to the rows below, or keep their number
  std::vector<std::string> deselected;  // the curves of the rows that a remembered --where dropped
  std::uint64_t conditions_met = 0;     // as in RowFilter::keeps
  std::size_t nameless = 0;             // rows that have neither a name nor a value
  bool has_clock = false;
};

/// Throws InputError, naming the place. Threads may parse several pieces at once.
Parsed parse_piece(const Table& table, const TableLayout& layout, const Piece& piece);

}  // namespace bfda
