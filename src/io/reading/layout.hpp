// Where in a table the curves, times and values are.
#pragma once

#include "io/reading/columns.hpp"

namespace bfda {

/// Columns are counted as in the table.
struct TableLayout {
  Layout kind = Layout::long_table;
  Header header;
  /// Those that together name a row's curve. Without any, a long table is one curve, and a wide one's are numbered.
  std::vector<std::size_t> keys;
  std::vector<std::size_t> as_above;  // the keys in which an empty cell means the name above it
  Column time;                        // of a long table, or wide_columns, whose rows are numbered without it
  Column clock;                       // a time of day that goes with a date
  Column value, sd;                   // of a long table; the second only if asked for
  Column size;                        // of a long table: the trials or the exposure, if asked for
  bool has_trials = false;            // whether it is the former
  std::vector<std::size_t> series;    // the other layouts' columns of values
  std::vector<std::size_t> paired;    // pairs: the times of each of the series
  std::vector<double> times;          // wide: those of the series
  std::vector<std::string> curves;    // wide_columns and pairs: those of the series
  bool has_curve_names = false;       // whether the table has those, or they are numbers from 1
  bool has_clock = false;             // wide: whether any date has a time of day
  RowFilter filter;
  MissingCodes missing;
  CensoringLimits limits;
  std::vector<std::string> skipped_rows;  // wide: the names of rows that are no curves
  std::vector<std::string> value_words;   // a few that stand among the first values
  Column subject;                         // that --subject names, or that the fit remembers
  std::vector<std::size_t> groupings;     // unused columns that have one value for each curve
  bool key_is_incidental = false;         // whether the curves' column was a vague guess, which some rows leave empty
  Spelling times_spelling;
  Spelling values_spelling;
  std::string description;
  std::vector<std::string> warnings;
};

enum class Values { needed, ignored };

/// Throws InputError, naming the flag that settles it, if the table could be read in several ways.
/// The `terms` are columns of covariates, which take no other role.
TableLayout find_layout(Table& table, Values values, const std::vector<std::string>& terms = {});

/// What the parts of `find_layout` share.
struct LayoutSearch {
  const Table& table;
  const Columns& columns;
  std::size_t roles;  // 2 if the values are ignored, and else 3
  bool guessed;       // whether the kind was not given
  TableLayout& layout;

  /// The table's columns that a word of --columns names.
  [[nodiscard]] std::vector<std::size_t> named(const std::string& word) const;
  [[nodiscard]] std::string titles(const std::vector<std::size_t>& sources) const;

  void lay_out_long() const;
  void lay_out_rows() const;
  void lay_out_columns() const;
  void lay_out_pairs() const;
};

/// Warns if an unused column of a long table marks rows that hold events, such as doses, and no observations.
void warn_of_event_rows(const Columns& columns, TableLayout& layout);

/// Those that the terms of a design need.
std::vector<std::size_t> term_columns(const Header& header, const std::vector<std::string>& terms);

}  // namespace bfda
