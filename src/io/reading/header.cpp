#include "io/reading/header.hpp"

#include <algorithm>

#include "core/text.hpp"
#include "io/reading/names.hpp"

namespace bfda {
namespace {

bool has_below(std::span<const Row> rows, std::size_t column, bool (Cell::*test)() const) {
  rows = rows.subspan(1, std::min<std::size_t>(rows.size() - 1, 200));
  return std::ranges::any_of(rows, [&](const Row& row) { return (row[column].*test)(); });
}

/// Whether the first row has words where the rows below it have numbers. Over bare numbers, 5% is a word.
bool heads_numbers(std::span<const Row> rows) {
  const std::vector<Cell>& cells = rows[0].cells;
  std::size_t words = 0;
  std::size_t numbers = 0;
  for (std::size_t j = 0; j < cells.size(); ++j) {
    if (cells[j].is_censored()) continue;  // <65 may be a heading or a value
    const bool named = cells[j].dressed && cells[j].value >= 0 && has_below(rows, j, &Cell::is_bare_amount);
    const bool number = (cells[j].is_amount() && !named) || cells[j].is_failed_number();
    words += !number && !cells[j].is_missing() && has_below(rows, j, &Cell::is_amount) ? 1 : 0;
    numbers += number ? 1 : 0;
  }
  // Above a bare list only a plain name is a heading.
  if (cells.size() == 1 && lower_case(cells[0].text).find_first_of("abcdefghijklmnopqrstuvwxyz") != 0) return false;
  // One word among numbers is more likely a mistyped number, which must be reported.
  return numbers == 0 ? words > 0 || std::ranges::count_if(cells, &Cell::is_word) > 1 || rows.size() == 1 : words > 1;
}

/// Whether the first row gives units. A name beside one word is a curve with a bad value, which must be reported.
bool gives_units(std::span<const Row> rows) {
  std::size_t units = 0;
  bool named = false;
  for (std::size_t j = 0; j < rows[0].cells.size(); ++j) {
    const Cell& cell = rows[0][j];
    if (cell.is_missing()) continue;
    const std::string text = lower_case(cell.text);
    if (cell.is_amount() || cell.is_failed_number() || (text[0] >= '0' && text[0] <= '9')) return false;
    const bool measured = has_below(rows, j, &Cell::is_amount);
    units += measured ? 1 : 0;
    named = named || (!measured && text[0] != '(' && text[0] != '[' && !text.starts_with("unit") &&
                      role_strength(text, Role::curve) < 2);
  }
  return units > (named ? 1 : 0) && heads_numbers(rows);
}

int strength(const Cell& cell, std::initializer_list<Role> roles) {
  int highest = 0;
  for (const Role role : roles) highest = std::max(highest, role_strength(cell.text, role));
  return highest;
}

std::ptrdiff_t plain_names(const Row& row) {
  return std::ranges::count_if(row.cells, [](const Cell& cell) {
    return strength(cell, {Role::curve, Role::time, Role::value}) > 1;
  });
}

Cells after_first(const Row& row) {
  return cells_of(std::span(row.cells).subspan(1));
}

/// Whether a row of words stands above a titled row of times, as over a pivot table.
bool has_label_above_times(std::span<const Row> rows) {
  if (rows.size() < 3 || rows[0].has_amount()) return false;
  const Cell& corner = rows[1][0];
  return rows[1].cells.size() > 3 && corner.text != rows[2][0].text && corner.text.size() > 1 &&
         strength(corner, {Role::time, Role::curve}) > 1 &&
         corner.text.find_first_of("0123456789") == std::string::npos && rises(after_first(rows[1]));
}

/// The place of a row of times among the first few, above rows with names, as plate readers write them.
std::optional<std::size_t> row_of_times(std::span<const Row> rows) {
  constexpr std::size_t kMostAbove = 3, kFewestTimes = 4;
  for (std::size_t i = 0; i <= kMostAbove && i + 2 < rows.size(); ++i) {
    if (i > 0 && !names_conditions(rows[i - 1][0].text)) break;
    Cells times = after_first(rows[i]);
    std::erase_if(times, [](const Cell* cell) { return cell->text.empty(); });
    if (rows[i][0].is_word() && strength(rows[i][0], {Role::time}) > 1 && times.size() >= kFewestTimes &&
        rises(times) && rows[i + 1][0].is_word() && rows.back()[0].is_word())
      return i;
  }
  return std::nullopt;
}

}  // namespace

/// Of several rows of headings, the one that was taken may say the same of many columns. Those that tell the columns
/// apart then name them, joined by + if it takes more than one.
void Header::name_by_rows_above(std::span<const Row> above) {
  constexpr std::size_t kMostRows = 8;
  const auto varies = [](const Row& one) {
    return std::ranges::any_of(std::span(one.cells).subspan(2),
                               [&](const Cell& cell) { return cell.text != one[1].text; });
  };
  if (width < 3 || std::ranges::any_of(after_first(row), &Cell::is_amount) || !has_repeats(after_first(row))) return;
  std::vector<const Row*> rows;
  for (auto one = above.rbegin(); one != above.rend() && rows.size() < kMostRows; ++one) {
    if (one->cells.size() != width || one->filled() + 1 < width) break;
    rows.insert(rows.begin(), &*one);
  }
  // Replicates under one heading, below a row of their wells, are meant as one curve.
  if (varies(row) && rows.size() < 3) return;
  std::erase_if(rows, [&](const Row* one) { return !varies(*one); });
  const auto distinct = std::ranges::find_if(rows, [](const Row* one) { return !has_repeats(after_first(*one)); });
  if (distinct != rows.end()) rows = {*distinct};
  Row joined = row;
  for (std::size_t j = 1; j < width && !rows.empty(); ++j) {
    std::string text;
    for (const Row* one : rows) text += (text.empty() ? "" : "+") + (*one)[j].text;
    joined.cells[j].text = text;
  }
  if (!rows.empty() && strength(row[0], {Role::time}) == 0) joined.cells[0] = (*rows[0])[0];
  if (!has_repeats(after_first(joined))) name(std::move(joined));
}

void Header::name(Row first) {
  row = std::move(first);
  for (Cell& cell : row.cells) cell.take_censored_as_word();
  names = row.texts();
  width = names.size();
}

void Header::add_row_names() {
  row.cells.emplace(row.cells.begin());
  name(std::move(row));
}

Header Header::take_from(Table& table) {
  Header header;
  if (table.has_header()) {
    header.name(table.sample()[0]);
    table.drop(1);
    return header;
  }
  if (heads_numbers(table.sample())) {
    // Names of groups of columns may stand above the columns' own.
    const std::span<const Row> below = table.sample().subspan(1);
    if (below.size() > 1 && gives_units(below) && plain_names(below[0]) > plain_names(table.sample()[0])) table.drop(1);
    header.name(table.sample()[0]);
    table.drop(1);
    if (gives_units(table.sample())) table.drop(1);
    header.name_by_rows_above(table.above());
  } else if (table.commented_header().size() == table.sample()[0].cells.size()) {
    Row comment;
    for (const std::string& name : table.commented_header()) comment.cells.emplace_back(Field{name});
    if (std::ranges::any_of(comment.cells, [](const Cell& cell) { return strength(cell, {Role::time}) > 1; }))
      header.name(std::move(comment));
  }
  const std::span<const Row> rows = table.sample();
  const auto one_longer = [&](const Row& one) {
    return one.cells.size() == header.width + 1 && !one.cells.back().text.empty();
  };
  if (header.width > 0 && std::ranges::all_of(rows, one_longer) && !has_repeats(table.column(0)))
    header.add_row_names();
  for (const Row& row : header.names.empty() ? rows : rows.first(0)) {
    const auto last =
        std::find_if(row.cells.rbegin(), row.cells.rend(), [](const Cell& cell) { return !cell.text.empty(); });
    header.width = std::max<std::size_t>(header.width, row.cells.rend() - last);
  }
  return header;
}

Header Header::take_from_curves(Table& table, Layout wanted) {
  if (table.has_header()) return take_from(table);
  if (has_label_above_times(table.sample())) table.drop(1);
  const bool may_be_wide = wanted == Layout::automatic || wanted == Layout::wide;
  if (const std::optional<std::size_t> place = may_be_wide ? row_of_times(table.sample()) : std::nullopt) {
    Header header{.has_row_of_times = true};
    header.name(table.sample()[*place]);
    table.drop(*place + 1);
    return header;
  }
  // A header of names for the columns may be all numbers too.
  const Row& first = table.sample()[0];
  if (wanted == Layout::long_table || wanted == Layout::pairs || !has_times_as_headings(table, wanted) ||
      (wanted == Layout::wide_columns && first[0].is_amount()))
    return take_from(table);
  Header header;
  header.name(first);
  table.drop(1);
  if (table.sample()[0].cells.size() == header.width + 1 && !holds_bare_amounts(table.column(0)))
    header.add_row_names();
  return header;
}

std::string Header::title(std::size_t column) const {
  return column < names.size() && !names[column].empty() ? in_quotes(names[column])
                                                         : fmt::format("column {}", column + 1);
}

bool has_times_as_headings(const Table& table, Layout wanted) {
  const Row& first = table.sample()[0];
  Cells headings = cells_of(first.cells);
  std::erase_if(headings, [](const Cell* cell) { return !cell->is_amount() || cell->is_censored(); });
  if (headings.size() < 2 || table.sample().size() < 2) return false;
  const Row& second = table.sample()[1];
  if (first[0].text.empty()) return true;
  if (strength(first[0], {Role::curve, Role::time}) > 0 && !first[0].is_amount())
    return first[0].text != second[0].text;
  if (wanted == Layout::wide_columns) return false;
  // Under no known title, only a rising row is taken for times, and only if the next row does not rise as well.
  const bool corner_differs = first[0].is_word() && holds_amounts(table.column(0));
  const bool long_enough = headings.size() >= 4 || wanted == Layout::wide;
  return long_enough && rises(headings) && (!rises(after_first(second)) || corner_differs);
}

}  // namespace bfda
