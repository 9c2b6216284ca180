// A table's header, and the evidence in its first rows that tells headings from data.
#pragma once

#include "io/reading/table.hpp"

namespace bfda {

struct Header {
  Row row;                         // without cells if the table has none
  std::vector<std::string> names;  // the same as text
  std::size_t width = 0;           // of the table
  bool has_row_of_times = false;   // whether it is titled as the times, above rows with names

  /// Finds a header of words and drops it, and any row of units, from the table.
  static Header take_from(Table& table);
  /// The same for a table of curves, whose headings may be times.
  static Header take_from_curves(Table& table, Layout wanted);
  [[nodiscard]] std::string title(std::size_t column) const;

 private:
  void name(Row first);
  void name_by_rows_above(std::span<const Row> above);
  /// R leaves the column of row names out of the header.
  void add_row_names();
};

/// Whether the table's first row has times as headings.
bool has_times_as_headings(const Table& table, Layout wanted);

}  // namespace bfda
