// The columns of a table with a row, a column or a pair of columns for each curve.
#include <algorithm>
#include <map>
#include <numeric>

#include "core/text.hpp"
#include "io/reading/layout.hpp"

namespace bfda {
namespace {

std::vector<std::size_t> columns_from(const Columns& columns, std::size_t first) {
  std::vector<std::size_t> found;
  for (std::size_t j = first; j < columns.size(); ++j) {
    if (!columns.has_header() || !columns.name(j).empty() || holds_amounts(columns.cells(j))) found.push_back(j);
  }
  return found;
}

bool holds_remarks(const Cells& cells) {
  const std::span top = std::span(cells).first(std::min<std::size_t>(cells.size(), 200));
  const auto is_remark = [](const Cell* cell) {
    return cell->is_word() && (cell->text[0] < '+' || cell->text[0] > '9') && !cell->is_failed_number();
  };
  return std::ranges::none_of(top, &Cell::is_amount) && std::ranges::any_of(top, is_remark);
}

Column find_row_names(const Columns& columns, std::size_t roles, std::size_t first_time) {
  if (const Column named = columns.row_name_column()) return named;
  if (const Column named = columns.curve_column()) return named;
  const bool indexed = columns.is_index(0, roles);
  if (indexed && first_time > 1 && !holds_bare_amounts(columns.cells(1)) && !has_repeats(columns.cells(1))) return 1;
  const bool beside =
      first_time > 0 && (first_time < columns.size() || indexed || !holds_bare_amounts(columns.cells(0)));
  return beside ? Column(0) : std::nullopt;
}

/// Finds the few columns that are headed unlike the many numbered ones. Those that name a condition of the run are left
/// out, unless the layout was given, and those with values far from all others' are pointed out.
void sift_odd_columns(const LayoutSearch& search, std::vector<std::size_t>& series) {
  constexpr std::size_t kFewest = 3;
  const Columns& columns = search.columns;
  std::map<std::string, std::size_t> shapes;
  for (const std::size_t j : series) ++shapes[shape_of(columns.name(j))];
  if (series.size() <= kFewest || !columns.has_header()) return;
  const auto usual = std::ranges::max_element(shapes, {}, [](const auto& entry) { return entry.second; });
  const auto range_of = [&](std::size_t j) {
    std::pair<double, double> range(INFINITY, -INFINITY);
    for (const Cell* cell : columns.cells(j))
      range = {std::fmin(range.first, cell->value), std::fmax(range.second, cell->value)};
    return range;
  };
  const auto is_odd = [&](std::size_t j) { return shape_of(columns.name(j)) != usual->first; };
  const bool numbered = usual->first.find('0') != std::string::npos && 2 * usual->second > series.size();
  const bool few_conditions =
      2 * std::ranges::count_if(series, [&](std::size_t j) { return names_conditions(columns.name(j)); }) <
      std::ssize(series);
  const auto is_condition = [&](std::size_t j) { return few_conditions && names_conditions(columns.name(j)); };
  if (search.guessed && numbered) {
    std::erase_if(series, [&](std::size_t j) {
      if (!is_odd(j) || !is_condition(j)) return false;
      search.layout.warnings.push_back(fmt::format(
          "the column {} was left out, as a condition of the run and no curve. With --layout wide-columns it is kept",
          columns.title(j)));
      return true;
    });
  }
  std::vector<std::pair<double, double>> ranges;
  std::vector<double> lows, highs;
  for (const std::size_t j : series) {
    ranges.push_back(range_of(j));
    lows.push_back(ranges.back().first);
    highs.push_back(ranges.back().second);
  }
  std::ranges::sort(lows);
  std::ranges::sort(highs, std::greater<>());
  for (std::size_t i = 0; i < series.size(); ++i) {
    const double low = lows[lows[0] == ranges[i].first ? 1 : 0], high = highs[highs[0] == ranges[i].second ? 1 : 0];
    const double reach = (is_odd(series[i]) ? 1 : 5) * (high - low);
    const bool far = reach > 0 && ranges[i].first <= ranges[i].second &&
                     (ranges[i].first > high + reach || ranges[i].second < low - reach);
    const bool is_excluded = std::ranges::count(search.table.options().exclude, columns.name(series[i])) > 0;
    if (!is_excluded && (far || (numbered && is_odd(series[i]) && is_condition(series[i])))) {
      search.layout.warnings.push_back(fmt::format(
          "the column {} is unlike all the others, and was taken for a curve. If it is none, give --ignore {}",
          columns.title(series[i]), flag_value(columns.reference(series[i]))));
    }
  }
}

/// Right below its row of times, an instrument notes the conditions of the run, each in one row.
void skip_condition_rows(const Table& table, TableLayout& layout) {
  const std::span<const Row> rows = table.sample();
  const auto kind = [](const Row& row) { return first_word(row[0].text); };
  for (std::size_t i = 0; 2 * (i + 1) < rows.size() && names_conditions(rows[i][0].text); ++i) {
    const auto is_sibling = [&](const Row& row) {
      return row[0].text != rows[i][0].text && kind(row) == kind(rows[i]);
    };
    if (std::ranges::any_of(rows, is_sibling)) return;
    layout.skipped_rows.push_back(curve_name(rows[i][0].text));
    layout.warnings.push_back(
        fmt::format("the row {} was left out, as a condition of the run and no curve. With --layout wide it is kept",
                    in_quotes(rows[i][0].text)));
  }
}

/// For each pair, what the one row of headings or titles says that tells them all apart. Empty if there is none.
std::vector<std::string> names_of_pairs(const LayoutSearch& search) {
  const TableLayout& layout = search.layout;
  std::vector<const Row*> rows{&layout.header.row};
  const std::span<const Row> above = search.table.above();
  for (const Row& row : above.last(std::min<std::size_t>(above.size(), 3))) rows.insert(rows.begin(), &row);
  for (const Row* row : rows) {
    for (const auto* side : {&layout.series, &layout.paired}) {
      Cells cells;
      for (const std::size_t j : *side) cells.push_back(&(*row)[j]);
      const auto is_no_name = [&](const Cell* cell) {
        return is_index_name(cell->text) || (side == &layout.paired && role_strength(cell->text, Role::time) > 0);
      };
      if (has_repeats(cells) || std::ranges::any_of(cells, is_no_name)) continue;
      std::vector<std::string> names;
      for (const Cell* cell : cells) names.push_back(curve_name(cell->text));
      return names;
    }
  }
  return {};
}

}  // namespace

void LayoutSearch::lay_out_rows() const {
  const TimeHeadings headings(columns, columns.size() == 2 && !guessed ? 1 : 2);
  const bool timed = !headings.columns.empty();
  const Column names = find_row_names(columns, roles, timed ? headings.columns[0] : columns.size());
  std::vector<std::size_t> series = timed ? headings.columns : columns_from(columns, names ? *names + 1 : 0);
  if (layout.keys.empty() && names) layout.keys = {columns.source(*names)};
  const auto is_key = [&](std::size_t j) { return std::ranges::count(layout.keys, columns.source(j)) > 0; };
  const auto holds_words = [&](std::size_t j) {
    const Cell& first = table.sample()[0][columns.source(j)];
    if (first.is_censored()) return !holds_amounts(columns.cells(j));
    return first.is_word() &&
           (side_of_word(first.text) == 0 || std::ranges::none_of(columns.cells(j), &Cell::is_amount));
  };
  if (!timed) std::erase_if(series, [&](std::size_t j) { return is_key(j) || holds_words(j); });
  std::vector<std::string> left_out;
  for (std::size_t j = 0; columns.has_header() && j < columns.size(); ++j) {
    const bool used = is_key(j) || std::ranges::binary_search(series, j) || (j == 0 && columns.is_index(0, roles));
    if (!used && holds_bare_amounts(columns.cells(j))) left_out.push_back(columns.name(j));
  }
  if (!left_out.empty())
    layout.warnings.push_back("columns of numbers were left out, since their headings are no times: " +
                              list_some(left_out));
  if (table.options().curves == CurveNames::rows) layout.keys.clear();

  for (const std::size_t j : series) layout.series.push_back(columns.source(j));
  layout.times.resize(series.size());
  std::iota(layout.times.begin(), layout.times.end(), 1);
  if (timed) layout.times_spelling = table.time_spelling(cells_of(headings.times));
  if (timed && !headings.label.empty()) layout.times_spelling.unit = unit_of_heading(headings.label);
  if (TimeUnit& unit = layout.times_spelling.unit; layout.header.has_row_of_times && unit.name.empty())
    unit = unit_of_heading(layout.header.names[0]);
  if (guessed && layout.header.has_row_of_times) skip_condition_rows(table, layout);
  for (std::size_t i = 0; i < headings.times.size(); ++i) {
    layout.times[i] = at_cell(layout.header.row.line, layout.series[i],
                              [&] { return layout.times_spelling.time(headings.times[i].field(), layout.has_clock); });
  }
  layout.description = fmt::format("a wide table with a curve per row, {}, and {} times {}",
                                   layout.keys.empty() ? "numbered in order" : "named in " + titles(layout.keys),
                                   layout.times.size(), timed ? "in the header" : "numbered from 1");
}

void LayoutSearch::lay_out_columns() const {
  const std::vector<std::size_t> named = columns.best_named(Role::time, roles);
  Column time = !named.empty() && named[0] <= 1 ? named[0] : columns.rising_times(roles);
  if (table.has_header() && columns.strength(0, Role::time) > 1) time = 0;
  if (!time && (rises(columns.cells(0)) || falls(columns.cells(0))) &&
      (table.sample().size() > 4 || columns.has_header()))
    time = 0;
  const std::size_t first = !time ? 0 : (*time <= 1 ? *time + 1 : static_cast<std::size_t>(columns.is_index(0, roles)));
  std::vector<std::size_t> series = columns_from(columns, first);
  std::erase_if(series, [&](std::size_t j) { return j == time || holds_remarks(columns.cells(j)); });
  for (const std::size_t j : std::vector(series)) {
    if (!time || columns.strength(j, Role::time) != 2) continue;
    const Cells own = columns.cells(j);
    if (!layout.clock && own[0]->kind == CellKind::duration && !own[0]->dressed &&
        table.time_spelling(columns.cells(*time)).calendar) {
      layout.clock = columns.source(j);
      std::erase(series, j);
    } else {
      layout.warnings.push_back(
          fmt::format("the column {} is headed as a time, but was taken for a curve. If it is none, give --ignore {}",
                      columns.title(j), flag_value(columns.reference(j))));
    }
  }
  if (!table.has_header() || table.is_frame()) sift_odd_columns(*this, series);
  if (time) layout.time = columns.source(*time);
  for (const std::size_t j : series) {
    layout.series.push_back(columns.source(j));
    const std::string& name = columns.name(j);
    layout.curves.push_back(name.empty()       ? std::to_string(layout.series.size())
                            : table.is_frame() ? name
                                               : curve_name(name));
  }
  layout.has_curve_names = columns.has_header();
  layout.description = fmt::format("a wide table with a curve per column, and times {}",
                                   time ? "in " + columns.title(*time) : "numbered from 1");
}

void LayoutSearch::lay_out_pairs() const {
  std::vector<std::size_t> filled = columns.filled();
  for (std::size_t& j : filled) j = columns.source(j);
  if (filled.empty() || filled.size() % 2 == 1)
    reject("its {} columns do not make pairs of times and values: leave one out with --ignore", filled.size());
  for (std::size_t k = 0; k < filled.size(); ++k) (k % 2 == 0 ? layout.paired : layout.series).push_back(filled[k]);
  const auto unit_of = [&](std::size_t j) { return unit_of_heading(layout.header.row[j].text).name; };
  for (const std::size_t j : layout.paired) {
    if (!unit_of(j).empty() && !unit_of(filled[0]).empty() && unit_of(j) != unit_of(filled[0]))
      reject("{} count time in different units: convert them to one", titles({filled[0], j}));
  }
  layout.curves = names_of_pairs(*this);
  layout.has_curve_names = !layout.curves.empty();
  layout.description = fmt::format("a pair of columns, times and values, for each curve{}",
                                   layout.curves.empty() ? ", numbered in order" : "");
  while (layout.curves.size() < layout.series.size()) layout.curves.push_back(std::to_string(layout.curves.size() + 1));
}

}  // namespace bfda
