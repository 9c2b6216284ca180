#include "io/reading/header.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/text.hpp"
#include "io/reading/names.hpp"

namespace bfda {
namespace {

/// Whether the first row has words where the rows below it have numbers.
bool heads_numbers(std::span<const Table::Row> rows) {
  const std::vector<std::string>& cells = rows[0].cells;
  std::size_t words = 0;
  std::size_t numbers = 0;
  for (std::size_t j = 0; j < cells.size(); ++j) {
    const bool number = could_be_time(cells[j]) || is_failed_number(cells[j]);
    words += !number && !is_missing(cells[j]) && has_cell(rows.subspan(1), j, could_be_time) ? 1 : 0;
    numbers += number ? 1 : 0;
  }
  // Above a bare list only a plain name is a heading.
  if (cells.size() == 1 && lower_case(cells[0]).find_first_of("abcdefghijklmnopqrstuvwxyz") != 0) return false;
  // One word among numbers is more likely a mistyped number, which must be reported.
  return numbers == 0 ? words > 0 || std::count_if(cells.begin(), cells.end(), is_word) > 1 || rows.size() == 1
                      : words > 1;
}

/// Whether the first row gives units. A name beside one word is a curve with a bad value, which must be reported.
bool gives_units(std::span<const Table::Row> rows) {
  std::size_t units = 0;
  bool named = false;
  for (std::size_t j = 0; j < rows[0].cells.size(); ++j) {
    const std::string cell = lower_case(rows[0][j]);
    if (is_missing(cell)) continue;
    if (could_be_time(cell) || is_failed_number(cell) || (cell[0] >= '0' && cell[0] <= '9')) return false;
    const bool measured = has_cell(rows.subspan(1), j, could_be_time);
    units += measured ? 1 : 0;
    named = named || (!measured && cell[0] != '(' && cell[0] != '[' && !cell.starts_with("unit") &&
                      role_strength(cell, Role::curve) < 2);
  }
  return units > (named ? 1 : 0) && heads_numbers(rows);
}

std::ptrdiff_t plain_names(const Table::Row& row) {
  return std::count_if(row.cells.begin(), row.cells.end(), [](const std::string& cell) {
    return std::max({role_strength(cell, Role::curve), role_strength(cell, Role::time),
                     role_strength(cell, Role::value)}) > 1;
  });
}

}  // namespace

bool is_word(std::string_view cell) {
  return !is_missing(cell) && !could_be_time(cell);
}

bool is_failed_number(std::string_view cell) {
  const std::string word = lower_case(cell.substr(cell.starts_with('-') || cell.starts_with('+') ? 1 : 0));
  return word == "inf" || word == "infinity" || (word.starts_with('#') && (word.ends_with('!') || word.ends_with('?')));
}

bool has_cell(std::span<const Table::Row> rows, std::size_t column, bool (*test)(std::string_view)) {
  rows = rows.first(std::min<std::size_t>(rows.size(), 200));
  return std::any_of(rows.begin(), rows.end(),
                     [&](const Table::Row& row) { return column < row.cells.size() && test(row[column]); });
}

bool increases(const std::vector<std::string_view>& cells) {
  double last = -INFINITY;
  return std::all_of(cells.begin(), cells.end(), [&](std::string_view cell) {
    const std::optional<double> value = parse_number(cell, DecimalMark::automatic);
    return value ? std::exchange(last, *value) < *value : could_be_time(cell);
  });
}

bool has_repeats(std::vector<std::string_view> cells) {
  std::sort(cells.begin(), cells.end());
  return std::adjacent_find(cells.begin(), cells.end()) != cells.end();
}

bool holds_numbers(const std::vector<std::string_view>& cells) {
  const auto end = cells.begin() + std::min<std::ptrdiff_t>(std::ssize(cells), 200);
  // A few words among many numbers are faults to report, not a reason to take the column for names.
  return std::count_if(cells.begin(), end, could_be_time) > 4 * std::count_if(cells.begin(), end, is_word);
}

Header Header::take_from(Table& table) {
  Header header;
  if (heads_numbers(table.sample())) {
    // Names of groups of columns may stand above the columns' own.
    const std::span<const Table::Row> below = table.sample().subspan(1);
    if (below.size() > 1 && gives_units(below) && plain_names(below[0]) > plain_names(table.sample()[0])) table.drop(1);
    header.names = table.sample()[0].cells;
    table.drop(1);
    if (gives_units(table.sample())) table.drop(1);
  } else if (table.commented_header().size() == table.sample()[0].cells.size()) {
    const std::vector<std::string>& names = table.commented_header();
    if (std::any_of(names.begin(), names.end(),
                    [](const std::string& name) { return role_strength(name, Role::time) > 1; }))
      header.names = names;
  }
  const std::span<const Table::Row> rows = table.sample();
  // R leaves the column of row names out of the header.
  const auto one_longer = [&](const Table::Row& row) {
    return row.cells.size() == header.names.size() + 1 && !row.cells.back().empty();
  };
  if (!header.names.empty() && std::all_of(rows.begin(), rows.end(), one_longer) &&
      !has_repeats(table.sample_column(0)))
    header.names.emplace(header.names.begin());
  header.width = header.names.size();
  for (const Table::Row& row : header.names.empty() ? rows : rows.first(0)) {
    const auto last =
        std::find_if(row.cells.rbegin(), row.cells.rend(), [](const std::string& cell) { return !cell.empty(); });
    header.width = std::max<std::size_t>(header.width, row.cells.rend() - last);
  }
  return header;
}

std::string Header::title(std::size_t column) const {
  return column < names.size() && !names[column].empty() ? in_quotes(names[column])
                                                         : fmt::format("column {}", column + 1);
}

bool has_times_as_headings(const Table& table) {
  const Table::Row& first = table.sample()[0];
  std::vector<std::string_view> headings;
  std::copy_if(first.cells.begin(), first.cells.end(), std::back_inserter(headings), could_be_time);
  if (headings.size() < 2 || table.sample().size() < 2) return false;
  const bool titled =
      first[0].empty() || role_strength(first[0], Role::curve) > 0 || role_strength(first[0], Role::time) > 0;
  if (titled) return first[0].empty() || first[0] != table.sample()[1][0];
  if (table.options().layout == Layout::wide_columns) return false;
  // Under no known title, only a rising row is taken for times, and only if the next row does not rise as well.
  const Table::Row& second = table.sample()[1];
  const bool next_rises = increases({second.cells.begin() + 1, second.cells.end()});
  const bool corner_differs = is_word(first[0]) && holds_numbers(table.sample_column(0));
  const bool long_enough = headings.size() >= 4 || table.options().layout == Layout::wide;
  return long_enough && increases(headings) && (!next_rises || corner_differs);
}

std::optional<std::size_t> row_name_column(const Table& table, const Header& header) {
  std::optional<std::size_t> best;
  int highest = 0;
  for (std::size_t j = 0; j < header.names.size(); ++j) {
    const int strength = role_strength(header.names[j], Role::curve);
    if (strength > highest && (strength > 1 || !has_repeats(table.sample_column(j))))
      std::tie(highest, best) = std::pair(strength, j);
  }
  return best;
}

std::optional<std::size_t> curve_column(const Table& table, const Header& header) {
  std::optional<std::size_t> best;
  int highest = 0;
  for (std::size_t j = 0; j < header.names.size(); ++j) {
    const int strength = role_strength(header.names[j], Role::curve);
    if (strength == 0 ||
        (strength == 1 && role_strength(header.names[j], Role::time) + role_strength(header.names[j], Role::value) > 0))
      continue;
    // An "id" that differs in every row numbers the rows, if another column names curves.
    const int score =
        2 * strength + (strength < 3 && has_repeats(table.sample_column(j)) ? 3 : 0) + (strength == 3 ? 4 : 0);
    if (score > highest) std::tie(highest, best) = std::pair(score, j);
  }
  return best;
}

}  // namespace bfda
