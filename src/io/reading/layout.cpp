#include "io/reading/layout.hpp"

#include <algorithm>

#include "core/options.hpp"
#include "core/text.hpp"
#include "data/design.hpp"
#include "io/reading/evidence.hpp"

namespace bfda {
namespace {

Layout wanted_layout(const ReadOptions& options) {
  if (options.curves == CurveNames::rows) {
    if ((options.layout != Layout::automatic && options.layout != Layout::wide) || !options.columns.empty())
      reject("--curves rows is for a table with a curve per row, and excludes --columns and any other --layout");
    return Layout::wide;
  }
  if (options.layout != Layout::automatic || options.columns.empty()) return options.layout;
  return options.columns.size() == 1 ? Layout::wide : Layout::long_table;
}

bool is_empty(const Cells& cells) {
  return std::ranges::all_of(cells, [](const Cell* cell) { return cell->text.empty(); });
}

const char* size_flag(const TableLayout& layout) {
  return layout.has_trials ? "--trials" : "--exposure";
}

/// The column of --trials or --exposure, or else the one that the fit remembers.
void find_size_column(const ReadOptions& options, Values values, TableLayout& layout) {
  const Header& header = layout.header;
  if (!options.trials.empty() || !options.exposure.empty()) {
    layout.has_trials = !options.trials.empty();
    layout.size = named_column(header.names, header.width, options.trials + options.exposure, size_flag(layout));
  } else if (options.remembered) {
    layout.has_trials = !options.remembered->trials.empty();
    const std::string name = options.remembered->trials + options.remembered->exposure;
    if (name.empty()) return;
    layout.size = find_column(header.names, header.names.empty() ? header.width : 0, name);
    if (!layout.size && values == Values::needed)
      reject("the fit had {0} {1}, but the new curves lack that column: add it, or name another with {0}",
             size_flag(layout), in_quotes(name));
  }
}

/// Those that the user names or that --where makes constant, and the empty margin of a spreadsheet.
std::vector<std::size_t> hidden_columns(const Table& table, const TableLayout& layout,
                                        const std::vector<std::string>& terms) {
  constexpr std::size_t kWidestMargin = 64;
  const Header& header = layout.header;
  const RowFilter& filter = layout.filter;
  std::vector<std::size_t> hidden;
  if (layout.size) hidden.push_back(*layout.size);
  for (std::size_t j = 0; j < std::min(header.width, kWidestMargin) && is_index_name(header.row[j].text); ++j) {
    if (!is_empty(table.column(j))) break;
    hidden.push_back(j);
  }
  for (const std::size_t j : term_columns(header, terms)) hidden.push_back(j);
  for (const std::string& word : table.options().ignore)
    hidden.push_back(named_column(header.names, header.width, word, "--ignore"));
  for (const RowFilter::Condition& condition : filter.conditions()) {
    const std::size_t j = condition.column;
    if (filter.fixes(j) && role_strength(header.row[j].text, Role::curve) < 2) hidden.push_back(j);
  }
  return hidden;
}

/// The columns of the fitted curves, if this table has them too.
void recall_columns(const Header& header, Table& table) {
  const ReadOptions& options = table.options();
  if (!options.remembered || !options.columns.empty() || options.layout != Layout::automatic ||
      options.curves == CurveNames::rows)
    return;
  const auto exists = [&](const std::string& word) {
    const auto is_column = [&](const std::string& part) {
      return find_column(header.names, header.names.empty() ? header.width : 0, part).has_value();
    };
    return word.empty() || is_column(word) || std::ranges::all_of(split(word, '+'), is_column);
  };
  std::vector<std::string> columns = options.remembered->columns;
  if (columns.size() == 4 && !exists(columns.back())) columns.pop_back();
  if (std::ranges::all_of(columns, exists)) table.use_columns(std::move(columns));
}

bool is_constant_within_curves(const Table& table, const TableLayout& layout, std::size_t column) {
  const auto changes = [&](const Row& a, const Row& b) {
    const auto same = [&](std::size_t j) { return a[j].text == b[j].text; };
    return !same(column) && !a[column].text.empty() && !b[column].text.empty() &&
           std::ranges::all_of(layout.keys, same);
  };
  return layout.kind == Layout::wide || std::ranges::adjacent_find(table.sample(), changes) == table.sample().end();
}

Column subject_column(const TableLayout& layout, const ReadOptions& options) {
  const std::string& name =
      options.subject.empty() && options.remembered ? options.remembered->subject : options.subject;
  if (name.empty() || (layout.kind != Layout::wide && layout.kind != Layout::long_table)) return {};
  const Column found = find_column(layout.header.names, layout.header.width, name);
  if (found && (found == layout.time || found == layout.value || std::ranges::count(layout.series, *found) > 0)) {
    reject("--subject {} was taken for times or values: say which columns have those with --columns", in_quotes(name));
  }
  return found;
}

std::vector<std::size_t> find_groupings(const Table& table, const TableLayout& layout) {
  constexpr std::size_t kMostGroupings = 12;
  const Header& header = layout.header;
  std::vector<bool> is_used(header.width);
  for (const Column j : {layout.time, layout.clock, layout.value, layout.sd, layout.size}) {
    if (j) is_used[*j] = true;
  }
  for (const std::size_t j : layout.series) is_used[j] = true;
  for (const std::size_t j : layout.keys) is_used[j] = true;
  std::vector<std::size_t> found;
  const bool has_rows = layout.kind == Layout::wide || (layout.kind == Layout::long_table && !layout.keys.empty());
  for (std::size_t j = 0; has_rows && j < header.width; ++j) {
    if (!is_used[j] && !is_empty(table.column(j)) && is_constant_within_curves(table, layout, j)) found.push_back(j);
  }
  std::ranges::stable_sort(found, std::greater<>(),
                           [&](std::size_t j) { return role_strength(header.row[j].text, Role::curve); });
  found.resize(std::min(found.size(), kMostGroupings));
  return found;
}

/// Whether each name stands once, above empty cells. One that is only forgotten here and there must be reported.
bool is_named_once(const Cells& cells) {
  const auto empty = std::ranges::count_if(cells, [](const Cell* cell) { return cell->text.empty(); });
  const auto twice = [](const Cell* a, const Cell* b) { return !a->text.empty() && a->text == b->text; };
  return !cells[0]->text.empty() && 2 * empty >= std::ssize(cells) &&
         std::ranges::adjacent_find(cells, twice) == cells.end();
}

std::vector<std::size_t> fill_names_down(const Columns& columns, const std::vector<std::size_t>& given, Table& table) {
  std::vector<std::size_t> filled;
  for (std::size_t j = 0; j < columns.size(); ++j) {
    const bool could_name = std::ranges::count(given, columns.source(j)) > 0 || columns.strength(j, Role::curve) > 0 ||
                            (j == 0 && columns.size() <= 4 && columns.strength(j, Role::time) == 0 &&
                             (columns.size() == 3 || columns.cells(0)[0]->is_word()));
    if (!could_name || !is_named_once(columns.cells(j))) continue;
    // Settings in the first rows of an otherwise empty column name nothing.
    const auto is_setting = [&](const Row& row) {
      return !row[columns.source(j)].text.empty() && std::ranges::count_if(row.cells, &Cell::is_amount) < 2;
    };
    if (columns.strength(j, Role::curve) == 1 && columns.size() > 4 && is_setting(columns.rows()[0])) continue;
    table.fill_down(columns.source(j));
    filled.push_back(columns.source(j));
  }
  return filled;
}

void learn_spellings(const Table& table, TableLayout& layout) {
  if (const Column time = layout.paired.empty() ? layout.time : layout.paired[0]) {
    Cells cells = table.column(*time);
    for (const std::size_t j : layout.paired) {
      if (j != time) std::ranges::copy(table.column(j), std::back_inserter(cells));
    }
    layout.times_spelling = table.time_spelling(cells);
    if (TimeUnit& unit = layout.times_spelling.unit; unit.name.empty())
      unit = unit_of_heading(layout.header.row[*time].text);
  }
  Cells cells;
  for (const Column j : {layout.value, layout.sd, layout.size}) {
    if (j) std::ranges::copy(table.column(*j), std::back_inserter(cells));
  }
  for (const Row& row : table.sample()) {
    for (const std::size_t j : layout.series) {
      if (j >= row.cells.size()) break;
      cells.push_back(&row[j]);
    }
  }
  layout.values_spelling = table.number_spelling(cells);
  if (layout.values_spelling.mark == DecimalMark::comma) require_unsplit_codes(table.options().missing);
  constexpr std::size_t kMostWords = 5;
  for (const Cell* cell : cells) {
    std::vector<std::string>& words = layout.value_words;
    if (cell->is_word() && words.size() < kMostWords && std::ranges::count(words, cell->text) == 0)
      words.push_back(cell->text);
  }
  if (std::ranges::any_of(cells, [](const Cell* cell) { return cell->dressed && cell->text.ends_with('%'); }))
    layout.description += ", percentages as shares of 1";
}

}  // namespace

std::vector<std::size_t> LayoutSearch::named(const std::string& word) const {
  const Header& header = layout.header;
  std::vector<std::size_t> sources;
  if (word.empty()) return sources;
  for (const std::string& part : std::ranges::count(header.names, word) > 0 ? std::vector{word} : split(word, '+'))
    sources.push_back(named_column(header.names, header.width, part, "--columns"));
  return sources;
}

std::string LayoutSearch::titles(const std::vector<std::size_t>& sources) const {
  std::string text;
  for (const std::size_t j : sources) text += (text.empty() ? "" : " and ") + layout.header.title(j);
  return text;
}

std::vector<std::size_t> term_columns(const Header& header, const std::vector<std::string>& terms) {
  const auto is_column = [&](const std::string& name) {
    return find_column(header.names, header.width, name).has_value();
  };
  std::vector<std::size_t> columns;
  for (const std::string& name : columns_of_terms(terms, is_column))
    columns.push_back(named_column(header.names, header.width, name, "--terms"));
  return columns;
}

TableLayout find_layout(Table& table, Values values, const std::vector<std::string>& terms) {
  const ReadOptions& options = table.options();
  TableLayout layout{.header = Header::take_from_curves(table, wanted_layout(options)), .warnings = table.warnings()};
  recall_columns(layout.header, table);
  if (values == Values::needed && options.columns.size() == 2 && wanted_layout(options) == Layout::long_table)
    table.use_columns({"", options.columns[0], options.columns[1]});
  const Layout wanted = wanted_layout(options);
  layout.filter = RowFilter(options, layout.header.names, layout.header.width);
  layout.missing = MissingCodes(options);
  table.mark_missing(layout.missing);
  layout.limits = CensoringLimits(options);
  find_size_column(options, values, layout);
  const Columns columns(table, layout.header, hidden_columns(table, layout, terms));
  if (values == Values::ignored) layout.size.reset();
  if (columns.size() == 0) reject("--ignore leaves no column");
  const LayoutSearch search{table, columns, values == Values::needed ? 3U : 2U, wanted == Layout::automatic, layout};
  if (options.columns.size() == 1 && options.layout == Layout::automatic && TimeHeadings(columns).columns.empty())
    reject("--columns takes three names, CURVE,T,Y, unless the headings are times");
  if (!options.columns.empty() &&
      (wanted == Layout::long_table || (wanted == Layout::wide && options.columns.size() == 1)))
    layout.keys = search.named(options.columns[0]);
  layout.as_above = fill_names_down(columns, layout.keys, table);
  const Column guess = options.columns.empty() ? columns.curve_column() : Column();
  layout.key_is_incidental = guess && columns.strength(*guess, Role::curve) == 1 &&
                             std::ranges::any_of(columns.cells(*guess), &Cell::is_missing);
  table.filter_sample(layout.filter);

  layout.kind = wanted;
  if (search.guessed)
    layout.kind = layout.header.has_row_of_times ? Layout::wide : weigh_layouts(columns, search.roles);
  if (layout.size && layout.kind != Layout::long_table)
    reject("{} needs a long table, with a row for each point, but the layout here is {}{}", size_flag(layout),
           name_of(layout.kind), search.guessed ? ". If it is long, give --layout long" : "");
  if (layout.kind == Layout::long_table) search.lay_out_long();
  if (layout.kind == Layout::wide) search.lay_out_rows();
  if (layout.kind == Layout::wide_columns) search.lay_out_columns();
  if (layout.kind == Layout::pairs) search.lay_out_pairs();
  std::erase_if(layout.as_above, [&](std::size_t j) { return std::ranges::count(layout.keys, j) == 0; });
  if (!layout.as_above.empty()) layout.description += ", an empty name as the one above";
  if (!layout.filter.conditions().empty()) layout.description += ", " + layout.filter.description();
  if (layout.kind == Layout::long_table) warn_of_event_rows(columns, layout);
  learn_spellings(table, layout);
  if (values == Values::needed && terms.empty()) {
    layout.subject = subject_column(layout, options);
    layout.groupings = find_groupings(table, layout);
  }
  return layout;
}

}  // namespace bfda
