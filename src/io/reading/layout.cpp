#include "io/reading/layout.hpp"

#include <algorithm>

#include "core/text.hpp"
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

/// Those that the user names, and the empty margin of a spreadsheet.
std::vector<std::size_t> hidden_columns(const Table& table, const Header& header,
                                        const std::vector<std::string>& terms) {
  constexpr std::size_t kWidestMargin = 64;
  std::vector<std::size_t> hidden;
  for (std::size_t j = 0; j < std::min(header.width, kWidestMargin) && is_index_name(header.row[j].text); ++j) {
    if (!is_empty(table.column(j))) break;
    hidden.push_back(j);
  }
  for (const std::string& term : terms) hidden.push_back(named_column(header.names, header.width, term, "--terms"));
  for (const std::string& word : table.options().ignore)
    hidden.push_back(named_column(header.names, header.width, word, "--ignore"));
  return hidden;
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
  for (const Column j : {layout.value, layout.sd}) {
    if (j) std::ranges::copy(table.column(*j), std::back_inserter(cells));
  }
  for (const Row& row : table.sample()) {
    for (const std::size_t j : layout.series) {
      if (j >= row.cells.size()) break;
      cells.push_back(&row[j]);
    }
  }
  layout.values_spelling = table.number_spelling(cells);
  if (std::ranges::any_of(cells, [](const Cell* cell) { return cell->dressed && cell->text.ends_with('%'); }))
    layout.description += ", percentages as shares of 1";
}

}  // namespace

std::vector<std::size_t> LayoutSearch::named(const std::string& word) const {
  const Header& header = layout.header;
  const bool whole = std::ranges::count(header.names, word) > 0;
  std::vector<std::size_t> sources;
  for (std::size_t at = 0; at <= word.size();) {
    const std::size_t end = whole ? word.size() : std::min(word.size(), word.find('+', at));
    sources.push_back(named_column(header.names, header.width, word.substr(at, end - at), "--columns"));
    at = end + 1;
  }
  return sources;
}

std::string LayoutSearch::titles(const std::vector<std::size_t>& sources) const {
  std::string text;
  for (const std::size_t j : sources) text += (text.empty() ? "" : " and ") + layout.header.title(j);
  return text;
}

TableLayout find_layout(Table& table, Values values, const std::vector<std::string>& terms) {
  const ReadOptions& options = table.options();
  const Layout wanted = wanted_layout(options);
  TableLayout layout{.header = Header::take_from_curves(table, wanted), .warnings = table.warnings()};
  const Columns columns(table, layout.header, hidden_columns(table, layout.header, terms));
  if (columns.size() == 0) reject("--ignore leaves no column");
  const LayoutSearch search{table, columns, values == Values::needed ? 3U : 2U, wanted == Layout::automatic, layout};
  if (options.columns.size() == 1 && options.layout == Layout::automatic && TimeHeadings(columns).columns.empty())
    reject("--columns takes three names, CURVE,T,Y, unless the headings are times");
  if (!options.columns.empty() &&
      (wanted == Layout::long_table || (wanted == Layout::wide && options.columns.size() == 1)))
    layout.keys = search.named(options.columns[0]);
  layout.as_above = fill_names_down(columns, layout.keys, table);

  layout.kind = search.guessed ? weigh_layouts(columns, search.roles) : wanted;
  if (layout.kind == Layout::long_table) search.lay_out_long();
  if (layout.kind == Layout::wide) search.lay_out_rows();
  if (layout.kind == Layout::wide_columns) search.lay_out_columns();
  if (layout.kind == Layout::pairs) search.lay_out_pairs();
  std::erase_if(layout.as_above, [&](std::size_t j) { return std::ranges::count(layout.keys, j) == 0; });
  if (!layout.as_above.empty()) layout.description += ", an empty name as the one above";
  learn_spellings(table, layout);
  return layout;
}

}  // namespace bfda
