// Tables with a row per curve: covariates, responses and labels.
#include <algorithm>
#include <bfda/read.hpp>
#include <cmath>
#include <set>

#include "core/limits.hpp"
#include "core/text.hpp"
#include "core/unicode.hpp"
#include "io/reading/files.hpp"
#include "io/reading/points.hpp"

namespace bfda {
namespace {

/// Among words, "none" is one, and so is a minus beside a plus.
bool lacks_word(const Cell& cell, bool signs) {
  return cell.is_missing() && lower_case(cell.text) != "none" && !(signs && cell.text.starts_with('-'));
}

/// A few values such as 5% or "30 min" are the levels of a factor, and <65 is a word.
bool is_numeric(Cells cells) {
  constexpr std::size_t kMostLevels = 12;
  static const Cell kWord(Field{"word"});
  std::ranges::replace_if(cells, &Cell::is_censored, &kWord);
  std::set<std::string_view> levels;
  for (const Cell* cell : cells) levels.insert(cell->text);
  return holds_bare_amounts(cells) ||
         (holds_amounts(cells) && (levels.size() > kMostLevels || std::ranges::any_of(cells, &Cell::is_bare_amount)));
}

/// A table with a row per curve, as text.
class CurveRows {
 public:
  explicit CurveRows(Table& table, const MissingCodes& codes = {})
      : header_(Header::take_from(table)), curve_(find_curves(table)), subject_(find_subjects(table.options())) {
    table.mark_missing(codes);
    for (std::size_t j = 0; j < header_.width; ++j) {
      const Cells cells = table.column(j);
      const bool unnamed = !header_.names.empty() && is_index_name(header_.names[j]);
      const bool blank = std::ranges::all_of(cells, [](const Cell* cell) { return cell->text.empty(); });
      if (j != curve_ && j != subject_ && !(unnamed && (j == 0 || blank))) columns_.push_back(j);
    }
    std::set<std::string> seen;
    read_rows(table, [&](const Row& row) {
      if (!seen.insert(composed(curve_name(row[curve_].text))).second)
        reject("line {}: curve {} has a row already", row.line, in_quotes(row[curve_].text));
      rows_.push_back(row);
    });
  }

  /// The named columns of a table of curves. A cell may be left empty where another row of its curve has it.
  CurveRows(Table& table, const TableLayout& layout, const std::vector<std::string>& terms)
      : header_(layout.header),
        curve_(layout.header.width),
        keys_(layout.keys),
        as_above_(layout.as_above),
        filter_(layout.filter),
        is_data_(true),
        is_one_curve_(keys_.empty() && layout.kind != Layout::wide) {
    keep(terms);
    std::unordered_map<std::string, std::size_t> places;
    read_rows(table, [&](const Row& row) {
      const auto [place, is_new] = places.emplace(curve_name(row[curve_].text), rows_.size());
      if (is_new) rows_.push_back(row), rows_.back().cells.resize(header_.width + 1);
      for (const std::size_t j : columns_) {
        Cell& first = rows_[place->second].cells[j];
        if (first.text.empty() || (first.is_missing() && !row[j].is_missing())) first = row[j];
        if (first.text == row[j].text || row[j].is_missing()) continue;
        reject("line {}: {} changes within curve {}, from {} to {}, but a covariate must have one value for a curve",
               row.line, header_.title(j), in_quotes(row[curve_].text), in_quotes(first.text), in_quotes(row[j].text));
      }
    });
  }

  /// Adds the rows of another table of curves with the same terms, each under the name that `rename` gives it.
  void append(const CurveRows& other, const std::function<std::string(const std::string&)>& rename) {
    std::unordered_map<std::string, std::size_t> places;
    for (const Row& row : rows_) places.emplace(row[curve_].text, places.size());
    for (const Row& theirs : other.rows_) {
      Row row{std::vector<Cell>(header_.width + 1), theirs.line};
      row.cells[curve_].text = rename(theirs[other.curve_].text);
      for (std::size_t k = 0; k < columns_.size(); ++k) row.cells[columns_[k]] = theirs[other.columns_[k]];
      const auto earlier = places.find(row[curve_].text);
      if (earlier == places.end()) {
        rows_.push_back(std::move(row));
        continue;
      }
      for (const std::size_t j : columns_) {
        if (rows_[earlier->second][j].text != row[j].text)
          reject("{} of curve {} differs between the files", header_.title(j), in_quotes(row[curve_].text));
      }
    }
  }

  [[nodiscard]] std::size_t size() const { return rows_.size(); }
  [[nodiscard]] CurveRows without_rows() const {
    CurveRows copy = *this;
    copy.rows_.clear();
    return copy;
  }

  void keep(const std::vector<std::string>& terms) {
    columns_ = term_columns(header_, terms);
    named_ = true;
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
    for (const Row& row : rows_) {
      if (lacks_word(row[columns_[0]], signs)) continue;
      labels.curves.push_back(curve_name(row[curve_].text));
      labels.labels.push_back(curve_name(row[columns_[0]].text));
    }
    labels.groupings = groupings();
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

  void mark_missing(const MissingCodes& codes) {
    for (Row& row : rows_) {
      for (const std::size_t j : columns_) {
        Cell& cell = row.cells[j];
        if (codes.has_word(cell.text) ||
            (cell.is_amount() && !cell.is_censored() && codes.has_number(value(row, j, "", false))))
          cell = {};
      }
    }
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
        const auto lacks = [&](const Row& row) { return lacks_word(row[j], signs); };
        if (levels.empty() && std::ranges::any_of(rows_, lacks)) levels.emplace_back();
      }
      for (const std::string& level : levels) {
        variables.names.push_back(numeric_[j] ? title : title + "=" + to_utf8(level));
        columns.emplace_back();
        for (const Row& row : rows_) columns.back().push_back(value(row, j, level, signs));
      }
    }
    for (std::size_t i = 0; i < rows_.size(); ++i) {
      variables.curves.push_back(curve_name(rows_[i][curve_].text));
      for (const std::vector<double>& column : columns) variables.values.push_back(column[i]);
    }
    variables.groupings = groupings();
    return variables;
  }

 private:
  /// The columns that are not used. Those of a table of curves go with the curves.
  [[nodiscard]] std::vector<Grouping> groupings() const {
    std::vector<Grouping> found;
    for (std::size_t j = 0; !is_data_ && j < header_.names.size(); ++j) {
      if (j != subject_ && (j == curve_ || std::ranges::count(columns_, j) > 0)) continue;
      Grouping& grouping = found.emplace_back(Grouping{j == subject_ ? subject_name_ : header_.names[j]});
      for (const Row& row : rows_) {
        if (row[j].is_missing()) continue;
        grouping.curves.push_back(curve_name(row[curve_].text));
        grouping.groups.push_back(curve_name(row[j].text));
      }
    }
    return found;
  }

  void read_rows(Table& table, const std::function<void(const Row&)>& take) {
    for (std::size_t j = 0; j < header_.width; ++j) {
      const Cells cells = table.column(j);
      spellings_.push_back(table.time_spelling(cells));
      numeric_.push_back(is_numeric(cells));
    }
    Row row;
    std::size_t count = 0;
    table.for_each_row([&](const Cursor& cursor) {
      if (cursor.is_blank() || cursor.repeats(header_.names)) return;
      row.line = cursor.line();
      if (!cursor.is_empty_from(header_.width)) reject("line {} has more fields than the table has columns", row.line);
      row.cells.resize(header_.width + 1);
      for (std::size_t j = 0; j < header_.width; ++j) {
        const Field field = cursor.or_empty(j);
        if (!field.is_empty() || std::ranges::count(as_above_, j) == 0) row.cells[j] = Cell(field);
      }
      ++count;
      if (std::uint64_t met = 0; !filter_.keeps([&](std::size_t j) { return cursor.or_empty(j); }, met)) return;
      if (curve_ == header_.width) {
        std::string& name = row.cells[curve_].text = keys_.empty() ? std::to_string(is_one_curve_ ? 1 : count) : "";
        for (const std::size_t j : keys_) name += (name.empty() ? "" : "+") + row[j].text;
      }
      if (row[curve_].text.empty() && is_data_) return;  // reading the curves decides whether that is a fault
      if (row[curve_].text.empty()) reject("line {}: the curve has no name", row.line);
      take(row);
    });
  }

  [[nodiscard]] std::size_t find_curves(const Table& table) const {
    if (const std::optional<std::size_t> named = Columns(table, header_).row_name_column()) return *named;
    // A first column of numbers that are not whole is a variable, and matching by position is never done.
    const bool fractional = std::ranges::any_of(
        table.column(0), [](const Cell* cell) { return decimal_evidence(cell->text) != DecimalMark::automatic; });
    if (header_.width < 2 || fractional) reject("it has no column of curve names: add one with the heading 'curve'");
    return 0;
  }

  [[nodiscard]] Column find_subjects(const ReadOptions& options) {
    subject_name_ = options.subject;
    return options.subject.empty() ? Column() : find_column(header_.names, 0, options.subject);
  }

  [[nodiscard]] bool has_signs(std::size_t column) const {
    return std::ranges::any_of(rows_, [&](const Row& row) { return row[column].text.starts_with('+'); });
  }

  [[nodiscard]] std::vector<std::string> levels_of(std::size_t column, bool signs) const {
    std::set<std::string> levels;
    for (const Row& row : rows_) {
      if (!lacks_word(row[column], signs)) levels.emplace(row[column].text);
    }
    if (levels.size() > kMostCovariates)
      reject(
          "{} has more than {} different words, too many for a covariate: choose others with --terms. If it names "
          "subjects, give it as --subject",
          header_.title(column), kMostCovariates);
    return {levels.begin(), levels.end()};
  }

  [[nodiscard]] double value(const Row& row, std::size_t column, const std::string& level, bool signs) const {
    if (!numeric_[column]) return lacks_word(row[column], signs) ? NAN : static_cast<double>(row[column].text == level);
    bool unused = false;
    return at_cell(row.line, column, [&] {
      const Cell& cell = row[column];
      return cell.kind == CellKind::number && cell.dressed ? spellings_[column].number(cell.field())
                                                           : spellings_[column].time(cell.field(), unused);
    });
  }

  Header header_;
  std::size_t curve_;  // in a table of curves, a cell after the last that holds the whole name
  std::string subject_name_;
  Column subject_;
  std::vector<std::size_t> keys_, as_above_;
  RowFilter filter_;
  bool is_data_ = false;  // whether it is a table of curves
  bool is_one_curve_ = false;
  std::vector<std::size_t> columns_;
  bool named_ = false;  // whether the user chose them
  std::vector<Spelling> spellings_;
  std::vector<bool> numeric_;
  std::vector<Row> rows_;
};

bool holds_curves(const Table& table) {
  if (table.options().layout != Layout::automatic || has_times_as_headings(table, Layout::automatic)) return true;
  const Row& first = table.sample()[0];
  const Header header{first, first.texts(), first.cells.size()};
  if (header.width < 3) return false;
  const Columns columns(table, header);
  const Column curve = columns.curve_column();
  if (!curve && columns.strength(0, Role::time) > 0) return true;
  return has_repeats(columns.cells(curve.value_or(0))) &&
         (!curve || columns.strength(*curve, Role::curve) > 1 || header.width == 3);
}

}  // namespace

Variables read_variables(const std::filesystem::path& file, const ReadOptions& options) {
  return with_table(file, options, [](Table& table) { return CurveRows(table).variables(); });
}

std::variant<Variables, Curves> read_response(const std::filesystem::path& file, const ReadOptions& options,
                                              const std::string& column) {
  return with_table(file, options, [&](Table& table) -> std::variant<Variables, Curves> {
    if (column.empty() && holds_curves(table)) return prepare(read_table_curves(table, {}), options);
    const MissingCodes codes(options);
    CurveRows rows(table, codes);
    rows.keep_response(column);
    rows.mark_missing(codes);
    return rows.variables();
  });
}

Variables read_covariates(const std::filesystem::path& file, const std::vector<std::string>& terms,
                          const ReadOptions& options) {
  return with_table(file, options, [&](Table& table) {
    CurveRows rows(table);
    if (!terms.empty()) rows.keep(terms);
    Variables variables = rows.variables();
    const bool has_subjects = std::ranges::count(variables.groupings, options.subject, &Grouping::column) > 0;
    if (variables.names.empty() && variables.baselines.empty() && !has_subjects)
      reject("it has no covariate beside the curves' names");
    return variables;
  });
}

Variables read_terms(const std::filesystem::path& file, const std::vector<std::string>& terms,
                     const ReadOptions& options) {
  return read_files_terms({&file, 1}, terms, options);
}

Variables read_files_terms(std::span<const std::filesystem::path> files, const std::vector<std::string>& terms,
                           const ReadOptions& options) {
  if (files.empty()) reject("there is no file to read");
  const std::vector<std::string> labels = file_labels(files);
  std::optional<CurveRows> all;
  for (std::size_t f = 0; f < files.size(); ++f) {
    if (std::error_code missing; files[f] == "-" || std::filesystem::is_other(files[f], missing))
      reject("--terms by itself reads the data twice, so it needs a file, not a pipe");
    with_table(files[f], options, [&](Table& table) {
      const TableLayout layout = find_layout(table, Values::needed, terms);
      const bool is_lone = layout.keys.empty() && (layout.kind == Layout::long_table || layout.curves.size() == 1);
      if (layout.keys.empty() && layout.kind != Layout::wide && (!is_lone || files.size() == 1))
        reject("it has no column of curve names, so give the covariates with --covariates");
      const CurveRows own(table, layout, terms);
      if (!all) all = own.without_rows();
      all->append(own, [&, before = all->size()](const std::string& name) {
        if (layout.keys.empty() && own.size() == 1 && files.size() > 1) return labels[f];
        if (options.curves == CurveNames::files) return labels[f] + '+' + name;
        return layout.keys.empty() ? std::to_string(before + std::stoull(name)) : name;
      });
    });
  }
  return all.value().variables();
}

Labels read_labels(const std::filesystem::path& file, const ReadOptions& options, const std::string& column) {
  return with_table(file, options, [&](Table& table) { return CurveRows(table).labels(column); });
}

}  // namespace bfda
