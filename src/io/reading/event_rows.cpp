// Rows of a long table that record events, and hold a placeholder where the others have a value.
#include <algorithm>
#include <map>

#include "core/text.hpp"
#include "io/reading/layout.hpp"

namespace bfda {
namespace {

struct EventColumn {
  std::size_t column = 0;
  std::string usual;  // its value in the rows of observations
  std::size_t events = 0;
  std::size_t levels = 0;
  bool is_standard = false;  // NONMEM's EVID and MDV are 0 for an observation, by definition
};

/// Events show as a minority of rows that differ in this column, and all have one value that the others seldom have.
std::optional<EventColumn> as_event_column(const Columns& columns, std::size_t j, const TableLayout& layout) {
  const std::size_t source = columns.source(j);
  std::vector<const Row*> rows;
  std::map<std::string_view, std::size_t> counts;
  for (const Row& row : columns.rows()) {
    if (!row[*layout.value].is_amount() || layout.missing.has_number(row[*layout.value].value)) continue;
    rows.push_back(&row);
    ++counts[row[source].text];
  }
  if (counts.size() < 2) return std::nullopt;
  const std::string heading = lower_case(columns.name(j));
  const auto zero = std::ranges::find_if(counts, [](const auto& level) { return parse_plain(level.first) == 0.0; });
  const bool is_standard = (heading == "evid" || heading == "mdv") && zero != counts.end();
  const auto usual =
      is_standard ? zero : std::ranges::max_element(counts, {}, [](const auto& level) { return level.second; });
  const EventColumn found{j, std::string(usual->first), rows.size() - usual->second, counts.size(), is_standard};
  if (is_standard) return found;

  constexpr std::size_t kFewestEvents = 3;
  const auto is_event = [&](const Row* row) { return (*row)[source].text != found.usual; };
  const double placeholder = (**std::ranges::find_if(rows, is_event))[*layout.value].value;
  const auto has_placeholder = [&](const Row* row) { return (*row)[*layout.value].value == placeholder; };
  const auto changes_within_curve = [&](const Row* a, const Row* b) {
    return is_event(a) != is_event(b) &&
           std::ranges::all_of(layout.keys, [&](std::size_t key) { return (*a)[key].text == (*b)[key].text; });
  };
  if (found.events < kFewestEvents || 2 * found.events >= rows.size() ||
      std::ranges::any_of(rows, [&](const Row* row) { return is_event(row) && !has_placeholder(row); }) ||
      std::ranges::adjacent_find(rows, changes_within_curve) == rows.end())
    return std::nullopt;
  const std::size_t by_chance = std::ranges::count_if(rows, has_placeholder) - found.events;
  return 10 * by_chance < usual->second ? std::optional(found) : std::nullopt;
}

}  // namespace

void warn_of_event_rows(const Columns& columns, TableLayout& layout) {
  constexpr std::size_t kMostTried = 60;
  std::vector<EventColumn> candidates;
  for (std::size_t j = 0; layout.value && j < std::min(columns.size(), kMostTried); ++j) {
    const std::size_t source = columns.source(j);
    if (std::ranges::count(layout.keys, source) > 0 || source == layout.time || source == layout.clock ||
        source == layout.value || source == layout.sd)
      continue;
    if (const std::optional<EventColumn> found = as_event_column(columns, j, layout)) candidates.push_back(*found);
  }
  if (candidates.empty()) return;
  const EventColumn& best = *std::ranges::min_element(
      candidates, {}, [](const EventColumn& one) { return std::pair(!one.is_standard, one.levels); });
  layout.warnings.push_back(fmt::format(
      "the rows in which {} is not {} look like doses or other events, but their {} was taken for an observation. To "
      "leave them out, give --where {}",
      columns.title(best.column), in_quotes(best.usual), layout.header.title(*layout.value),
      flag_value(columns.reference(best.column) + '=' + best.usual)));
}

}  // namespace bfda
