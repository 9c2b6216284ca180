#include "io/reading/layout.hpp"

#include <algorithm>
#include <numeric>

#include "core/text.hpp"
#include "io/reading/names.hpp"

namespace bfda {
namespace {

using Column = std::optional<std::size_t>;

constexpr std::string_view kUseColumns = "name them with --columns CURVE,T,Y";

/// The run of headings that are times: plain ones, or numbers that all have one label, perhaps after a baseline at 0.
struct TimeHeadings {
  std::vector<std::size_t> columns;
  std::vector<std::string> texts;
  std::string label;

  explicit TimeHeadings(const std::vector<std::string>& names) {
    for (const bool labelled : {false, true}) {
      for (std::size_t j = names.size(); j-- > 0;) {
        const std::optional<Labelled> parts = labelled ? split_label(names[j]) : std::optional(Labelled{{}, names[j]});
        if (!parts || !could_be_time(parts->number) || (!columns.empty() && parts->label != label)) continue;
        label = parts->label;
        columns.push_back(j);
        texts.push_back(parts->number);
      }
      if (columns.size() >= 2) break;
      columns.clear();
      texts.clear();
    }
    if (!columns.empty() && columns.back() > 0 && lower_case(names[columns.back() - 1]) == "baseline" &&
        role_strength(label, Role::time) > 0 && parse_number(texts.back(), DecimalMark::automatic) > 0) {
      columns.push_back(columns.back() - 1);
      texts.emplace_back("0");
    }
    std::reverse(columns.begin(), columns.end());
    std::reverse(texts.begin(), texts.end());
  }
};

/// Whether a row of words stands above a titled row of times, as over a pivot table.
bool has_label_above_times(std::span<const Table::Row> rows) {
  if (rows.size() < 3 || std::any_of(rows[0].cells.begin(), rows[0].cells.end(), could_be_time)) return false;
  const std::vector<std::string>& second = rows[1].cells;
  return second.size() > 3 && second[0] != rows[2][0] &&
         std::max(role_strength(second[0], Role::time), role_strength(second[0], Role::curve)) > 1 &&
         std::none_of(second[0].begin(), second[0].end(), [](char c) { return c >= '0' && c <= '9'; }) &&
         second[0].size() > 1 && std::all_of(second.begin() + 1, second.end(), could_be_time) &&
         increases({second.begin() + 1, second.end()});
}

class LayoutFinder {
 public:
  LayoutFinder(Table& table, Values values) : table_(table), values_(values), wanted_(table.options().layout) {
    if (!table.options().columns.empty() && wanted_ == Layout::automatic) wanted_ = Layout::long_table;
  }

  TableLayout find() {
    if (has_label_above_times(table_.sample())) table_.drop(1);
    const Table::Row& first = table_.sample()[0];
    // A wide table's header may be all numbers, and a header of names for its columns may be too.
    const bool numeric_header = wanted_ != Layout::long_table && has_times_as_headings(table_);
    if (numeric_header && (wanted_ != Layout::wide_columns || !could_be_time(first[0]))) {
      layout_.header = {first.cells, first.cells.size()};
      table_.drop(1);
      if (table_.sample()[0].cells.size() == layout_.header.width + 1 && !holds_numbers(column(0))) {
        layout_.header.names.emplace(layout_.header.names.begin());
        ++layout_.header.width;
      }
    } else {
      layout_.header = Header::take_from(table_);
    }
    layout_.kind = wanted_ != Layout::automatic ? wanted_ : guess_kind();
    if (layout_.kind == Layout::long_table) lay_out_long();
    if (layout_.kind == Layout::wide) lay_out_wide();
    if (layout_.kind == Layout::wide_columns) lay_out_wide_columns();
    if (layout_.time) layout_.times_spelling = table_.spelling(column(*layout_.time));
    layout_.values_spelling = table_.spelling(value_cells());
    return layout_;
  }

 private:
  [[nodiscard]] const std::vector<std::string>& names() const { return layout_.header.names; }
  [[nodiscard]] std::size_t width() const { return layout_.header.width; }
  [[nodiscard]] std::vector<std::string_view> column(std::size_t j) const { return table_.sample_column(j); }
  [[nodiscard]] std::size_t roles() const { return values_ == Values::needed ? 3 : 2; }

  [[nodiscard]] bool is_index(std::size_t j) const {
    return j < 2 && !names().empty() && (is_index_name(names()[j]) || names()[j] == "X") && width() > roles() &&
           !has_repeats(column(j));
  }

  [[nodiscard]] std::vector<std::string_view> value_cells() const {
    std::vector<std::string_view> cells;
    for (const Column j : {layout_.value, layout_.sd}) {
      if (j) std::ranges::copy(column(*j), std::back_inserter(cells));
    }
    for (const Table::Row& row : table_.sample()) {
      for (const std::size_t j : layout_.series) {
        if (j >= row.cells.size()) break;
        cells.push_back(row[j]);
      }
    }
    return cells;
  }

  /// The columns whose headings name the role most surely.
  [[nodiscard]] std::vector<std::size_t> candidates(Role role) const {
    std::vector<std::size_t> best;
    int highest = 1;
    for (std::size_t j = 0; j < names().size(); ++j) {
      const int strength = role_strength(names()[j], role);
      if (strength < highest || j == layout_.curve || j == layout_.time || j == layout_.clock || is_index(j)) continue;
      if (strength > highest) best.clear();
      highest = strength;
      best.push_back(j);
    }
    return best;
  }

  /// As a spectrum's wavenumbers do. A few rows may fall by chance.
  [[nodiscard]] bool falls(std::size_t j) const {
    if (table_.sample().size() <= 5) return false;
    const std::vector<std::string_view> cells = column(j);
    return increases({cells.rbegin(), cells.rend()});
  }

  /// The one column that is plainly named as the time, if it rises from row to row.
  [[nodiscard]] Column rising_times() const {
    const std::vector<std::size_t> times = candidates(Role::time);
    const bool plain = times.size() == 1 && role_strength(names()[times[0]], Role::time) > 1;
    return plain && increases(column(times[0])) ? Column(times[0]) : std::nullopt;
  }

  [[nodiscard]] Layout guess_kind() const {
    if (names().empty()) return guess_without_header();
    const std::vector<std::size_t> times = candidates(Role::time);
    const Column curve = curve_column(table_, layout_.header);
    const TimeHeadings headings(names());
    const bool repeated_curves = curve && has_repeats(column(*curve));
    // Beside a run of times, an age, a weight or a group describes the whole curve.
    const bool times_above = headings.label.empty() || role_strength(headings.label, Role::time) > 0;
    if (headings.columns.size() >= 3 && (times_above || 2 * headings.columns.size() > width()) &&
        row_name_column(table_, layout_.header) &&
        !(repeated_curves && role_strength(names()[*curve], Role::curve) > 1))
      return Layout::wide;
    if (!times.empty() && (repeated_curves || (curve && !candidates(Role::value).empty()))) return Layout::long_table;
    if (!times.empty() && times[0] <= 1 && !curve && holds_numbers(column(times[0]))) {
      if (!has_repeats(column(times[0])))
        return width() > 2 || candidates(Role::value).empty() ? Layout::wide_columns : Layout::long_table;
      if (!candidates(Role::value).empty() || width() <= 4) return Layout::long_table;
      return Layout::wide_columns;
    }
    if (!curve && width() > 4 && headings.columns.size() < 2 && candidates(Role::value).empty() && rising_times())
      return Layout::wide_columns;
    if (headings.columns.size() >= 2) {
      const bool names_beside = curve || !holds_numbers(column(0));
      const bool dates_beside = !names_beside && !could_be_number(column(0)[0]);
      if (dates_beside || (!names_beside && role_strength(headings.label, Role::curve) > 0))
        return Layout::wide_columns;
      if (times_above || names_beside) return Layout::wide;
    } else if (!times.empty() || repeated_curves ||
               (width() <= roles() + 1 && has_repeats(column(is_index(0) ? 1 : 0)))) {
      return Layout::long_table;
    } else if (curve || !holds_numbers(column(0))) {
      return width() > roles() ? Layout::wide : Layout::long_table;
    } else if ((is_index_name(names()[0]) && increases(column(0))) || falls(0)) {
      return Layout::wide_columns;
    }
    reject(
        "it is not clear from the headings {} how the table is laid out: give --layout wide (a curve per row), "
        "--layout wide-columns (a curve per column) or --columns CURVE,T,Y",
        list_some(names()));
  }

  [[nodiscard]] Layout guess_without_header() const {
    const bool named = !holds_numbers(column(0));
    if (width() <= 3 && (named || has_repeats(column(0)) || width() < 3)) return Layout::long_table;
    if (named && !has_repeats(column(0))) return Layout::wide;
    if (!named && !could_be_number(column(0)[0])) return Layout::wide_columns;
    reject(
        "the table has {} columns and no header: give --layout wide (a curve per row), --layout wide-columns (a curve "
        "per column) or --columns with the positions of the curve, time and value, as in 1,2,3",
        width());
  }

  [[nodiscard]] Column sole(const std::vector<std::size_t>& columns, std::string_view role) const {
    if (columns.size() > 1)
      reject("the {} could be {} or {}: {}", role, layout_.header.title(columns[0]), layout_.header.title(columns[1]),
             kUseColumns);
    return columns.empty() ? Column() : columns[0];
  }

  void take_given_columns() {
    const std::vector<std::string>& given = table_.options().columns;
    if (given.size() < roles() || given.size() > 4)
      reject("--columns takes three names, CURVE,T,Y, or four, CURVE,T,Y,SD, not {}", given.size());
    const auto find = [&](std::size_t role) { return named_column(names(), width(), given[role], "--columns"); };
    layout_.curve = find(0);
    layout_.time = find(1);
    if (values_ == Values::needed) layout_.value = find(2);
    if (values_ == Values::needed && given.size() == 4) layout_.sd = find(3);
    if (layout_.curve == layout_.time || layout_.curve == layout_.value || layout_.time == layout_.value ||
        (layout_.sd && (layout_.sd == layout_.curve || layout_.sd == layout_.time || layout_.sd == layout_.value)))
      reject("--columns names one column twice");
  }

  void find_time_column() {
    std::vector<std::size_t> times = candidates(Role::time);
    const auto is_clock = [&](std::size_t j) {
      const std::optional<Moment> moment = parse_moment(column(j)[0], DateOrder::automatic);
      return moment && moment->kind == Moment::Kind::clock;
    };
    if (times.size() == 2 && is_clock(times[0]) != is_clock(times[1])) {
      if (is_clock(times[0])) std::swap(times[0], times[1]);
      if (table_.spelling(column(times[0])).calendar) layout_.clock = times[1];
      if (layout_.clock) times.pop_back();
    }
    // An age that is the same in all rows of a curve is a covariate.
    const auto is_fixed = [&](std::size_t j) {
      const std::span<const Table::Row> rows = table_.sample();
      return layout_.curve &&
             std::adjacent_find(rows.begin(), rows.end(), [&](const Table::Row& a, const Table::Row& b) {
               return a[*layout_.curve] == b[*layout_.curve] && a[j] != b[j];
             }) == rows.end();
    };
    if (times.size() > 1 && !std::all_of(times.begin(), times.end(), is_fixed)) std::erase_if(times, is_fixed);
    layout_.time = sole(times, "time");
  }

  /// Roles that no heading names go to the columns that are left, if only one way fits.
  void fill_by_position() {
    std::vector<std::size_t> left;
    for (std::size_t j = 0; j < width(); ++j) {
      const bool blank = !names().empty() && names()[j].empty() && !holds_numbers(column(j)) && column(j)[0].empty();
      if (j != layout_.curve && j != layout_.time && j != layout_.value && j != layout_.clock && !is_index(j) && !blank)
        left.push_back(j);
    }
    std::vector<Column*> open;
    if (!layout_.time) open.push_back(&layout_.time);
    if (!layout_.value && values_ == Values::needed) open.push_back(&layout_.value);
    if (!layout_.curve && left.size() > open.size()) open.insert(open.begin(), &layout_.curve);
    if (layout_.curve && left.size() > open.size())
      std::erase_if(left, [&](std::size_t j) { return !holds_numbers(column(j)); });
    if (!layout_.curve && open.size() == 1 && left.size() > 1)
      std::erase_if(left, [&](std::size_t j) { return holds_numbers(column(j)); });
    if (left.size() > open.size()) std::erase_if(left, [&](std::size_t j) { return holds_errors(j); });
    if (values_ == Values::ignored && names().empty() && left.size() == 3) left.pop_back();
    if (open.empty()) return;
    if (left.size() != open.size()) {
      reject("it is not clear which columns hold the curve, time and value{}: {}",
             names().empty() ? "" : " among " + list_some(names()), kUseColumns);
    }
    for (std::size_t i = 0; i < open.size(); ++i) *open[i] = left[i];
  }

  void lay_out_long() {
    if (table_.options().columns.empty()) {
      layout_.curve = curve_column(table_, layout_.header);
      find_time_column();
      std::vector<std::size_t> values = candidates(Role::value);
      if (values.size() > 1) std::erase_if(values, [&](std::size_t j) { return holds_errors(j); });
      if (values_ == Values::needed) layout_.value = sole(values, "value");
      fill_by_position();
    } else {
      take_given_columns();
    }
    const Header& header = layout_.header;
    layout_.description =
        fmt::format("a long table with {}, times in {}{}{}",
                    layout_.curve ? "curves in " + header.title(*layout_.curve) : "one curve",
                    header.title(*layout_.time), layout_.clock ? " and " + header.title(*layout_.clock) : "",
                    layout_.value ? ", values in " + header.title(*layout_.value) : "");
    if (layout_.sd) layout_.description += ", their standard deviations in " + header.title(*layout_.sd);
    if (layout_.value && layout_.curve && table_.options().columns.empty()) point_out_errors();
  }

  [[nodiscard]] bool holds_errors(std::size_t j) const {
    return !names().empty() && names_errors(names()[j]) && holds_numbers(column(j));
  }

  void point_out_errors() {
    for (std::size_t j = 0; j < width() && layout_.unused_errors.empty(); ++j) {
      if (j == layout_.curve || j == layout_.time || j == layout_.value || !holds_errors(j)) continue;
      layout_.unused_errors = fmt::format(
          "the column {} is not used. If it holds the values' standard deviations, give --columns \"{},{},{},{}\"",
          in_quotes(names()[j]), names()[*layout_.curve], names()[*layout_.time], names()[*layout_.value], names()[j]);
    }
  }

  [[nodiscard]] std::vector<std::size_t> columns_from(std::size_t first) const {
    std::vector<std::size_t> columns;
    for (std::size_t j = first; j < width(); ++j) {
      if (names().empty() || !names()[j].empty() || holds_numbers(column(j))) columns.push_back(j);
    }
    return columns;
  }

  void lay_out_wide() {
    const TimeHeadings headings(names());
    const std::size_t first = headings.columns.empty() ? width() : headings.columns[0];
    layout_.curve = row_name_column(table_, layout_.header);
    if (!layout_.curve) layout_.curve = curve_column(table_, layout_.header);
    if (!layout_.curve && is_index(0) && first > 1 && !holds_numbers(column(1)) && !has_repeats(column(1)))
      layout_.curve = 1;
    if (!layout_.curve && first > 0 && (first < width() || is_index(0) || !holds_numbers(column(0)))) layout_.curve = 0;
    layout_.series = headings.columns.empty() ? columns_from(layout_.curve ? *layout_.curve + 1 : 0) : headings.columns;
    for (std::size_t j = 0; j < names().size(); ++j) {
      const bool used = j == layout_.curve || std::binary_search(layout_.series.begin(), layout_.series.end(), j);
      if (!used && !(j == 0 && is_index(0)) && holds_numbers(column(j))) layout_.left_out.push_back(names()[j]);
    }
    if (headings.columns.empty()) {
      std::erase_if(layout_.series, [&](std::size_t j) { return is_word(table_.sample()[0][j]); });
      layout_.times.resize(layout_.series.size());
      std::iota(layout_.times.begin(), layout_.times.end(), 1);
    } else {
      layout_.times_spelling = table_.spelling({headings.texts.begin(), headings.texts.end()});
    }
    for (std::size_t i = 0; i < headings.texts.size(); ++i) {
      layout_.times.push_back(at_cell(table_.sample()[0].line - 1, headings.columns[i], [&] {
        return layout_.times_spelling.time(headings.texts[i], layout_.has_clock);
      }));
    }
    layout_.description =
        fmt::format("a wide table with a curve per row, {}, and {} times {}",
                    layout_.curve ? "named in " + layout_.header.title(*layout_.curve) : "numbered in order",
                    layout_.times.size(), headings.columns.empty() ? "numbered from 1" : "in the header");
  }

  [[nodiscard]] bool holds_remarks(std::size_t j) const {
    const auto is_remark = [](std::string_view cell) {
      return is_word(cell) && (cell[0] < '+' || cell[0] > '9') && !is_failed_number(cell);
    };
    return !has_cell(table_.sample(), j, could_be_time) && has_cell(table_.sample(), j, is_remark);
  }

  void lay_out_wide_columns() {
    const std::vector<std::size_t> times = candidates(Role::time);
    if (!times.empty() && times[0] <= 1) {
      layout_.time = times[0];
    } else if (const Column rising = rising_times()) {
      layout_.time = rising;
    } else if ((increases(column(0)) || falls(0)) && (table_.sample().size() > 4 || !names().empty())) {
      layout_.time = 0;
    }
    const bool time_leads = layout_.time && *layout_.time <= 1;
    layout_.series = columns_from(time_leads ? *layout_.time + 1 : (is_index(0) && layout_.time ? 1 : 0));
    std::erase_if(layout_.series, [&](std::size_t j) { return j == layout_.time || holds_remarks(j); });
    for (const std::size_t j : layout_.series) {
      const bool unnamed = names().empty() || names()[j].empty();
      layout_.curves.push_back(unnamed ? std::to_string(layout_.curves.size() + 1) : curve_name(names()[j]));
    }
    layout_.description = fmt::format("a wide table with a curve per column, and times {}",
                                      layout_.time ? "in " + layout_.header.title(*layout_.time) : "numbered from 1");
  }

  Table& table_;
  Values values_;
  Layout wanted_;
  TableLayout layout_;
};

}  // namespace

TableLayout find_layout(Table& table, Values values) {
  return LayoutFinder(table, values).find();
}

}  // namespace bfda
