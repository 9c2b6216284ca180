#include <algorithm>
#include <bfda/read.hpp>
#include <cmath>

#include <set>

#include "core/limits.hpp"
#include "core/text.hpp"
#include "io/reading/names.hpp"
#include "io/reading/points.hpp"

namespace bfda {
namespace {

/// A table with a row per curve, as text.
class CurveRows {
 public:
  explicit CurveRows(Table& table) : header_(Header::take_from(table)), curve_(find_curves(table)) {
    for (std::size_t j = 0; j < header_.width; ++j) {
      const std::vector<std::string_view> cells = table.sample_column(j);
      const bool unnamed = !header_.names.empty() && is_index_name(header_.names[j]);
      const bool blank = std::all_of(cells.begin(), cells.end(), [](std::string_view cell) { return cell.empty(); });
      if (j != curve_ && !(unnamed && (j == 0 || blank))) columns_.push_back(j);
      spellings_.push_back(table.spelling(cells));
      numeric_.push_back(holds_numbers(cells));
    }
    std::set<std::string> seen;
    table.for_each_row([&](const RowCursor& row) {
      if (row.is_blank()) return;
      rows_.push_back({{row.fields().begin(), row.fields().end()}, row.line()});
      const Table::Row& added = rows_.back();
      if (added[curve_].empty()) reject("line {}, column {}: the curve has no name", row.line(), curve_ + 1);
      if (!added[header_.width].empty()) reject("line {} has more fields than the table has columns", row.line());
      if (!seen.insert(curve_name(added[curve_])).second)
        reject("line {}: curve {} has a row already", row.line(), in_quotes(added[curve_]));
    });
  }

  void keep_response(const std::string& wanted) {
    if (!wanted.empty()) columns_ = {named_column(header_.names, header_.width, wanted, "--response-column")};
    for (const int strength : {3, 2}) {
      const auto named = [&](std::size_t j) {
        return !header_.names.empty() && role_strength(header_.names[j], Role::value) == strength;
      };
      if (std::count_if(columns_.begin(), columns_.end(), named) == 1) std::erase_if(columns_, std::not_fn(named));
    }
    if (columns_.size() > 1) std::erase_if(columns_, [&](std::size_t j) { return !numeric_[j]; });
    if (columns_.size() != 1)
      reject("it is not clear which of {} is the response: name it with --response-column", list_some(header_.names));
    numeric_[columns_[0]] = true;
  }

  [[nodiscard]] Variables variables() const {
    Variables variables;
    std::vector<std::vector<double>> columns;
    for (const std::size_t j : columns_) {
      const std::string title = header_.names.empty() ? fmt::format("column{}", j + 1) : header_.names[j];
      for (const std::string& level : numeric_[j] ? std::vector<std::string>(1) : later_levels(j)) {
        variables.names.push_back(numeric_[j] ? title : title + "=" + to_utf8(level));
        columns.emplace_back();
        for (const Table::Row& row : rows_) columns.back().push_back(value(row, j, level));
      }
    }
    for (std::size_t i = 0; i < rows_.size(); ++i) {
      variables.curves.push_back(curve_name(rows_[i][curve_]));
      for (const std::vector<double>& column : columns) variables.values.push_back(column[i]);
    }
    return variables;
  }

 private:
  [[nodiscard]] std::size_t find_curves(const Table& table) const {
    if (const std::optional<std::size_t> named = row_name_column(table, header_)) return *named;
    // A first column of numbers that are not whole is a variable, and matching by position is never done.
    const std::vector<std::string_view> first = table.sample_column(0);
    const bool fractional = std::any_of(first.begin(), first.end(), [](std::string_view cell) {
      return decimal_evidence(cell) != DecimalMark::automatic;
    });
    if (header_.width < 2 || fractional) reject("it has no column of curve names: add one with the heading 'curve'");
    return 0;
  }

  [[nodiscard]] std::vector<std::string> later_levels(std::size_t column) const {
    constexpr std::size_t kMostLevels = 50;
    std::set<std::string> levels;
    for (const Table::Row& row : rows_) {
      if (!is_missing(row[column])) levels.emplace(row[column]);
    }
    if (levels.size() > kMostLevels)
      reject("{} has more than {} different words, too many for a covariate", header_.title(column), kMostLevels);
    return {std::next(levels.begin(), levels.empty() ? 0 : 1), levels.end()};
  }

  [[nodiscard]] double value(const Table::Row& row, std::size_t column, const std::string& level) const {
    if (!numeric_[column]) return is_missing(row[column]) ? NAN : static_cast<double>(row[column] == level);
    bool unused = false;
    return at_cell(row.line, column, [&] { return spellings_[column].time(row[column], unused); });
  }

  Header header_;
  std::size_t curve_;
  std::vector<std::size_t> columns_;
  std::vector<Spelling> spellings_;
  std::vector<bool> numeric_;
  std::vector<Table::Row> rows_;
};

bool holds_curves(const Table& table) {
  if (table.options().layout != Layout::automatic || has_times_as_headings(table)) return true;
  const Header header{table.sample()[0].cells, table.sample()[0].cells.size()};
  if (header.width < 3) return false;
  const std::optional<std::size_t> curve = curve_column(table, header);
  if (!curve && role_strength(header.names[0], Role::time) > 0) return true;
  return has_repeats(table.sample_column(curve.value_or(0))) &&
         (!curve || role_strength(header.names[*curve], Role::curve) > 1 || header.width == 3);
}

/// The numbers or dates of a table, row by row: of its column of times if `times` and it has one.
std::vector<double> read_cells(Table& table, bool times) {
  const Header header = Header::take_from(table);
  std::size_t first = header.width > 1 && !header.names.empty() && is_index_name(header.names[0]) ? 1 : 0;
  std::size_t end = std::string::npos;
  for (std::size_t j = header.names.size(); times && j-- > 0;) {
    if (role_strength(header.names[j], Role::time) > 1) std::tie(first, end) = std::pair(j, j + 1);
  }
  const Spelling spelling = table.spelling(table.sample_column(first));
  std::vector<double> values;
  bool unused = false;
  table.for_each_row([&](const RowCursor& row) {
    const std::vector<std::string_view>& fields = row.fields();
    for (std::size_t j = first; j < std::min(end, fields.size() - (fields.back().empty() ? 1 : 0)); ++j) {
      values.push_back(at_cell(row.line(), j,
                               [&] { return times ? spelling.time(fields[j], unused) : spelling.number(fields[j]); }));
      if (std::isnan(values.back())) reject("line {}, column {}: a number is missing", row.line(), j + 1);
    }
  });
  if (values.empty()) reject("it holds no numbers");
  return values;
}

}  // namespace

Curves read_curves(const std::filesystem::path& file, const ReadOptions& options, const Control& control) {
  return with_table(file, options, [&](Table& table) { return read_table_curves(table, control); });
}

Points read_points(const std::filesystem::path& file, const ReadOptions& options) {
  Points points;
  const PointSink sink = [&](std::string_view curve, std::span<const double> times, std::span<const double> /*values*/,
                             std::span<const double> /*sds*/) {
    constexpr double kBytesPerPoint = 80;  // a name and a time, in vectors that grow
    if (points.times.size() + times.size() > points.times.capacity())
      require_memory(kBytesPerPoint * static_cast<double>(points.times.size()), "the points so far",
                     "ask for fewer at once");
    points.curves.insert(points.curves.end(), times.size(), std::string(curve));
    points.times.insert(points.times.end(), times.begin(), times.end());
  };
  with_table(file, options, [&](Table& table) { return read_table_points(table, Values::ignored, sink, {}); });
  return points;
}

Variables read_variables(const std::filesystem::path& file, const ReadOptions& options) {
  return with_table(file, options, [](Table& table) { return CurveRows(table).variables(); });
}

std::variant<Variables, Curves> read_response(const std::filesystem::path& file, const ReadOptions& options,
                                              const std::string& column) {
  return with_table(file, options, [&](Table& table) -> std::variant<Variables, Curves> {
    if (column.empty() && holds_curves(table)) return read_table_curves(table, {});
    CurveRows rows(table);
    rows.keep_response(column);
    return rows.variables();
  });
}

std::vector<double> read_numbers(const std::filesystem::path& file, const ReadOptions& options) {
  return with_table(file, options, [](Table& table) { return read_cells(table, false); });
}

std::vector<double> read_times(const std::filesystem::path& file, const ReadOptions& options) {
  std::vector<double> times = with_table(file, options, [](Table& table) { return read_cells(table, true); });
  std::sort(times.begin(), times.end());
  times.erase(std::unique(times.begin(), times.end()), times.end());
  return times;
}

}  // namespace bfda
