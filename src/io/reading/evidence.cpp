#include "io/reading/evidence.hpp"

#include <algorithm>
#include <array>

#include "core/text.hpp"

namespace bfda {
namespace {

// A hint needs another. Smoothness can add to a hint or put a sign in doubt, but does not overturn what names state.
constexpr int kHint = 2, kSmoothness = 3, kSign = 4, kStatement = 9, kProof = 16;
constexpr int kEnough = kSign, kMargin = 2;
constexpr std::size_t kManyRows = 10;  // too many to be named by durations

struct Clue {
  Layout layout;
  int weight;
  bool holds;
};

/// How far neighbours differ, over how far cells half the table apart do: about 1 along an axis without order.
double roughness(const std::vector<std::vector<double>>& lines) {
  double near = 0, far = 0;
  for (const std::vector<double>& line : lines) {
    const std::size_t half = line.size() / 2;
    for (std::size_t j = 0; j + 1 < line.size(); ++j) {
      const double step = std::abs(line[j + 1] - line[j]), leap = std::abs(line[(j + half) % line.size()] - line[j]);
      if (!std::isfinite(step + leap)) continue;
      near += step;
      far += leap;
    }
  }
  return near / far;
}

/// The layout along whose axis alone the numbers beside the first column change smoothly, if any.
Layout smooth_layout(const Columns& columns) {
  constexpr std::size_t kFewest = 6, kMost = 400;
  constexpr double kSmooth = 0.5, kRough = 0.8;
  const std::span<const Row> rows = columns.rows().first(std::min(kMost, columns.rows().size()));
  std::vector<std::vector<double>> across(rows.size()), down;
  for (std::size_t j = 1; j < std::min(kMost, columns.size()); ++j) {
    std::vector<double> values;
    for (const Row& row : rows) values.push_back(row[columns.source(j)].value);
    if (std::ranges::all_of(values, [](double value) { return std::isnan(value); })) continue;
    for (std::size_t i = 0; i < rows.size(); ++i) across[i].push_back(values[i]);
    down.push_back(std::move(values));
  }
  if (std::min(across.size(), down.size()) < kFewest) return Layout::automatic;
  const double along_rows = roughness(across), along_columns = roughness(down);
  if (along_rows < kSmooth && along_columns > kRough) return Layout::wide;
  return along_columns < kSmooth && along_rows > kRough ? Layout::wide_columns : Layout::automatic;
}

/// Whether a column's known cells run one way, and are enough to show it.
bool is_ordered(Cells cells) {
  constexpr std::size_t kFewest = 3;
  std::erase_if(cells, [](const Cell* cell) { return cell->is_missing(); });
  cells.erase(std::unique(cells.begin(), cells.end(), [](const Cell* a, const Cell* b) { return a->text == b->text; }),
              cells.end());
  return cells.size() >= kFewest && (rises(cells) || rises({cells.rbegin(), cells.rend()}));
}

/// Every other column runs in order, and all those are headed as times or hold the same ones.
bool has_pairs(const Columns& columns) {
  const std::vector<std::size_t> filled = columns.filled();
  if (filled.size() < 4 || filled.size() % 2 == 1) return false;
  const auto stem = [&](std::size_t j) {
    std::string letters = lower_case(columns.name(j));
    std::erase_if(letters, [](char c) { return (c >= '0' && c <= '9') || c == '.' || c == '_' || c == ' '; });
    return letters;
  };
  const auto names_times = [&](std::size_t j) {
    return role_strength(stem(j), Role::time) + columns.strength(j, Role::time) > 0;
  };
  // Two columns may agree by chance, as a row's number and its time do, or be a time and a day.
  const bool many = filled.size() > 4;
  bool named = true, same = many || !columns.has_header(), half_named = columns.has_header();
  for (std::size_t k = 0; k < filled.size(); k += 2) {
    const std::size_t times = filled[k], values = filled[k + 1];
    if (!is_ordered(columns.cells(times)) || columns.strength(times, Role::curve) > 1 ||
        columns.strength(values, Role::curve) > 1)
      return false;
    const bool alike = stem(times) == stem(filled[0]) || (stem(times).find("time") != std::string::npos &&
                                                          stem(filled[0]).find("time") != std::string::npos);
    named = named && names_times(times) && stem(times) != stem(values) && (many || alike);
    half_named = half_named && is_index_name(columns.name(times)) != is_index_name(columns.name(values));
    same = same && std::ranges::all_of(columns.rows(), [&](const Row& row) {
             const Cell &own = row[columns.source(times)], &first = row[columns.source(filled[0])];
             return own.is_missing() || first.is_missing() || own.text == first.text;
           });
  }
  return named || same || half_named;
}

std::vector<Clue> clues_without_header(const Columns& columns) {
  using enum Layout;
  const Cells first = columns.cells(0);
  const bool narrow = columns.size() <= 3, repeats = has_repeats(first), named = !holds_bare_amounts(first);
  // "2h" may be a time or a name.
  const bool units = named && holds_amounts(first) && first[0]->kind == CellKind::duration;
  return {{long_table, kProof, narrow && (named || repeats || columns.size() < 3)},
          {wide, units ? kSign : kStatement, named && !repeats},
          {wide_columns, kSign, units && first.size() >= kManyRows},
          {wide_columns, kStatement, !named && first[0]->kind != CellKind::number},
          {wide_columns, kHint, !named && (rises(first) || falls(first))}};
}

std::vector<Clue> clues_of_header(const Columns& columns, std::size_t roles) {
  using enum Layout;
  const std::size_t width = columns.size();
  const Cells first = columns.cells(0);
  const Column curve = columns.curve_column();
  const std::vector<std::size_t> times = columns.best_named(Role::time, roles);
  const bool has_time = !times.empty(), has_value = !columns.best_named(Role::value, roles).empty();
  const bool curves_repeat = curve && has_repeats(columns.cells(*curve));
  const bool ids_repeat = curves_repeat && columns.strength(*curve, Role::curve) > 1;

  const TimeHeadings headings(columns);
  const std::size_t run = headings.columns.size();
  const bool times_above = run >= 2 && (headings.label.empty() || role_strength(headings.label, Role::time) > 0);
  const bool numbered_above =
      run >= 2 && headings.times[0].value == 1 && headings.times.back().value == static_cast<double>(run);
  const bool clocks_above = run >= 2 && std::ranges::all_of(headings.times, [](const Cell& cell) {
                              return cell.kind == CellKind::duration && !cell.dressed;
                            });
  // Beside times, "2h" names a row.
  const bool moments = holds_amounts(first) && first[0]->kind != CellKind::number && !curve;
  const bool units_beside =
      moments && first[0]->dressed && (is_index_name(columns.name(0)) || columns.strength(0, Role::time) > 0);
  const bool names_beside =
      curve || (!holds_bare_amounts(first) && !(units_beside && !times_above && first.size() >= kManyRows));

  const Cells named_times = has_time ? columns.cells(times[0]) : Cells();
  const bool time_leads =
      has_time && times[0] <= 1 && !curve &&
      std::ranges::count_if(named_times, &Cell::is_amount) > 2 * std::ranges::count_if(named_times, &Cell::is_word);
  const bool one_series = time_leads && (has_repeats(named_times) ? has_value || width <= 4 : has_value && width <= 2);
  const bool keys_repeat = width <= roles + 1 && has_repeats(columns.cells(columns.is_index(0, roles) ? 1 : 0));
  const bool like_long = has_time || curves_repeat || keys_repeat;
  const bool in_order = run < 2 ? !like_long && !names_beside : !names_beside;
  const bool ordered_index =
      (is_index_name(columns.name(0)) && rises(first)) || falls(first) || (moments && rises(first));
  return {
      // Beside a run of times, an age, a weight or a group describes the whole curve.
      {wide, kProof, run >= 3 && (times_above || 2 * run > width) && columns.row_name_column() && !ids_repeat},
      // Days down the side, and times of day along the top.
      {wide, kProof, run >= 3 && moments && first[0]->kind == CellKind::date && !has_repeats(first) && clocks_above},
      {wide, kSign, run >= 2 && (times_above || names_beside)},
      {wide, kSign, run < 2 && !like_long && names_beside && width > roles},
      {long_table, kStatement, has_time && (curves_repeat || (curve && has_value))},
      {long_table, kStatement, one_series},
      {long_table, kSign, run < 2 && (like_long || (names_beside && width <= roles))},
      {wide_columns, kStatement, time_leads && !one_series},
      {wide_columns, kStatement,
       !time_leads && !curve && !has_value && width > 4 && run < 2 && columns.rising_times(roles)},
      {wide_columns, kStatement,
       run >= 2 && !one_series && !names_beside && (moments || role_strength(headings.label, Role::curve) > 0)},
      {wide_columns, kSign, units_beside && names_beside && (!times_above || numbered_above)},
      {wide_columns, kSign, run < 2 && in_order && ordered_index},
      {wide_columns, kHint, in_order && !times_above && !one_series && (rises(first) || falls(first))},
  };
}

}  // namespace

Layout weigh_layouts(const Columns& columns, std::size_t roles) {
  std::vector<Clue> clues = columns.has_header() ? clues_of_header(columns, roles) : clues_without_header(columns);
  clues.push_back({Layout::pairs, 2 * kProof, has_pairs(columns)});
  const bool is_block =
      std::ranges::none_of(clues, [](const Clue& clue) { return clue.holds && clue.weight >= kProof; });
  const Layout smooth = is_block ? smooth_layout(columns) : Layout::automatic;
  clues.push_back({smooth, kSmoothness, smooth != Layout::automatic});

  std::array<std::pair<int, Layout>, 4> scores{
      {{0, Layout::long_table}, {0, Layout::wide}, {0, Layout::wide_columns}, {0, Layout::pairs}}};
  for (auto& [score, layout] : scores) {
    for (const Clue& clue : clues) score += clue.holds && clue.layout == layout ? clue.weight : 0;
  }
  std::ranges::sort(scores, std::greater<>());
  if (scores[0].first >= std::max(kEnough, scores[1].first + kMargin)) return scores[0].second;
  reject(
      "{}: give --layout wide (a curve per row), --layout wide-columns (a curve per column), --layout pairs (times and "
      "values for each) or --columns {}. If the table starts further down, give --skip",
      columns.has_header()
          ? fmt::format("it is not clear from the headings {} how the table is laid out", list_some(columns.names()))
          : fmt::format("the table has {} columns and no header", columns.size()),
      columns.has_header() ? "CURVE,T,Y" : "with the positions of the curve, time and value, as in 1,2,3");
}

}  // namespace bfda
