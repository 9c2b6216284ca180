// Tables with a row per curve: covariates, responses and labels.
#include <algorithm>
#include <bfda/read.hpp>
#include <cmath>
#include <set>

#include "core/text.hpp"
#include "io/reading/names.hpp"
#include "io/reading/points.hpp"

namespace bfda {
namespace {

/// Among words, "none" is one, and so is a minus beside a plus.
bool lacks_word(std::string_view cell, bool signs) {
  return is_missing(cell) && lower_case(cell) != "none" && !(signs && cell.starts_with('-'));
}

/// A table with a row per curve, as text.
class CurveRows {
 public:
  explicit CurveRows(Table& table) : header_(Header::take_from(table)), curve_(find_curves(table)) {
    for (std::size_t j = 0; j < header_.width; ++j) {
      const std::vector<std::string_view> cells = table.sample_column(j);
      const bool unnamed = !header_.names.empty() && is_index_name(header_.names[j]);
      const bool blank = std::all_of(cells.begin(), cells.end(), [](std::string_view cell) { return cell.empty(); });
      if (j != curve_ && !(unnamed && (j == 0 || blank))) columns_.push_back(j);
    }
    std::set<std::string> seen;
    read_rows(table, [&](const Table::Row& row) {
      if (!seen.insert(curve_name(row[curve_])).second)
        reject("line {}: curve {} has a row already", row.line, in_quotes(row[curve_]));
      rows_.push_back(row);
    });
  }

  /// The named columns of a table of curves. A cell may be left empty where another row of its curve has it.
  CurveRows(Table& table, const TableLayout& layout, const std::vector<std::string>& terms)
      : header_(layout.header), curve_(layout.curve.value_or(0)) {
    if (!layout.curve) reject("it has no column of curve names, so give the covariates with --covariates");
    keep(terms);
    std::unordered_map<std::string, std::size_t> places;
    read_rows(table, [&](const Table::Row& row) {
      const auto [place, is_new] = places.emplace(curve_name(row[curve_]), rows_.size());
      if (is_new) rows_.push_back(row), rows_.back().cells.resize(header_.width);
      for (const std::size_t j : columns_) {
        std::string& first = rows_[place->second].cells[j];
        if (is_missing(first)) first = row[j];
        if (first == row[j] || is_missing(row[j])) continue;
        reject("line {}: {} changes within curve {}, from {} to {}, but a covariate must have one value for a curve",
               row.line, header_.title(j), in_quotes(row[curve_]), in_quotes(first), in_quotes(row[j]));
      }
    });
  }

  void keep(const std::vector<std::string>& terms) {
    columns_.clear();
    named_ = true;
    for (const std::string& term : terms)
      columns_.push_back(named_column(header_.names, header_.width, term, "--terms"));
  }

  [[nodiscard]] Labels labels(const std::string& wanted) {
    if (!wanted.empty()) columns_ = {named_column(header_.names, header_.width, wanted, "--label-column")};
    const auto is_obvious = [&](std::size_t j) {
      return !header_.names.empty() &&
             (lower_case(header_.names[j]) == "label" || lower_case(header_.names[j]) == "class");
    };
    if (std::ranges::count_if(columns_, is_obvious) == 1) std::erase_if(columns_, std::not_fn(is_obvious));
    if (columns_.size() != 1)
      reject("it is not clear which of {} has the labels: name it with --label-column", list_some(header_.names));
    Labels labels;
    const bool signs = has_signs(columns_[0]);
    for (const Table::Row& row : rows_) {
      if (lacks_word(row[columns_[0]], signs)) continue;
      labels.curves.push_back(curve_name(row[curve_]));
      labels.labels.push_back(curve_name(row[columns_[0]]));
    }
    return labels;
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
      const bool signs = has_signs(j);
      std::vector<std::string> levels = numeric_[j] ? std::vector<std::string>(1) : levels_of(j, signs);
      if (levels.empty() && named_) reject("the column {} is empty", header_.title(j));
      if (!numeric_[j] && !levels.empty()) {
        variables.baselines.push_back(title + "=" + to_utf8(levels[0]));
        levels.erase(levels.begin());
        // With one level, only a column of zeros can tell the curves that lack it.
        const auto lacks = [&](const Table::Row& row) { return lacks_word(row[j], signs); };
        if (levels.empty() && std::ranges::any_of(rows_, lacks)) levels.emplace_back();
      }
      for (const std::string& level : levels) {
        variables.names.push_back(numeric_[j] ? title : title + "=" + to_utf8(level));
        columns.emplace_back();
        for (const Table::Row& row : rows_) columns.back().push_back(value(row, j, level, signs));
      }
    }
    for (std::size_t i = 0; i < rows_.size(); ++i) {
      variables.curves.push_back(curve_name(rows_[i][curve_]));
      for (const std::vector<double>& column : columns) variables.values.push_back(column[i]);
    }
    return variables;
  }

 private:
  void read_rows(Table& table, const std::function<void(const Table::Row&)>& take) {
    for (std::size_t j = 0; j < header_.width; ++j) {
      const std::vector<std::string_view> cells = table.sample_column(j);
      spellings_.push_back(table.spelling(cells));
      numeric_.push_back(holds_numbers(cells));
    }
    table.for_each_row([&](const RowCursor& cursor) {
      const Table::Row row{{cursor.fields().begin(), cursor.fields().end()}, cursor.line()};
      if (cursor.is_blank() || row.cells == header_.names) return;
      if (row[curve_].empty()) reject("line {}, column {}: the curve has no name", row.line, curve_ + 1);
      if (!row[header_.width].empty()) reject("line {} has more fields than the table has columns", row.line);
      take(row);
    });
  }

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

  [[nodiscard]] bool has_signs(std::size_t column) const {
    return std::ranges::any_of(rows_, [&](const Table::Row& row) { return row[column].starts_with('+'); });
  }

  [[nodiscard]] std::vector<std::string> levels_of(std::size_t column, bool signs) const {
    constexpr std::size_t kMostLevels = 50;
    std::set<std::string> levels;
    for (const Table::Row& row : rows_) {
      if (!lacks_word(row[column], signs)) levels.emplace(row[column]);
    }
    if (levels.size() > kMostLevels)
      reject("{} has more than {} different words, too many for a covariate", header_.title(column), kMostLevels);
    return {levels.begin(), levels.end()};
  }

  [[nodiscard]] double value(const Table::Row& row, std::size_t column, const std::string& level, bool signs) const {
    if (!numeric_[column]) return lacks_word(row[column], signs) ? NAN : static_cast<double>(row[column] == level);
    bool unused = false;
    return at_cell(row.line, column, [&] { return spellings_[column].time(row[column], unused); });
  }

  Header header_;
  std::size_t curve_;
  std::vector<std::size_t> columns_;
  bool named_ = false;  // whether the user chose them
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

}  // namespace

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

Variables read_covariates(const std::filesystem::path& file, const std::vector<std::string>& terms,
                          const ReadOptions& options) {
  return with_table(file, options, [&](Table& table) {
    CurveRows rows(table);
    if (!terms.empty()) rows.keep(terms);
    Variables variables = rows.variables();
    if (variables.names.empty() && variables.baselines.empty()) reject("it has no covariate beside the curves' names");
    return variables;
  });
}

Variables read_terms(const std::filesystem::path& file, const std::vector<std::string>& terms,
                     const ReadOptions& options) {
  if (std::error_code missing; file == "-" || std::filesystem::is_other(file, missing))
    reject("--terms by itself reads the data twice, so it needs a file, not a pipe");
  return with_table(file, options, [&](Table& table) {
    return CurveRows(table, find_layout(table, Values::needed), terms).variables();
  });
}

Labels read_labels(const std::filesystem::path& file, const ReadOptions& options, const std::string& column) {
  return with_table(file, options, [&](Table& table) { return CurveRows(table).labels(column); });
}

}  // namespace bfda
