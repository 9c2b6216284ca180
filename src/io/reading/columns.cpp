#include "io/reading/columns.hpp"

#include <algorithm>

namespace bfda {

Columns::Columns(const Table& table, const Header& header, const std::vector<std::size_t>& hidden)
    : table_(table), header_(header) {
  for (std::size_t j = 0; j < header.width; ++j) {
    if (std::ranges::find(hidden, j) == hidden.end()) sources_.push_back(j);
  }
}

std::vector<std::string> Columns::names() const {
  std::vector<std::string> all;
  for (std::size_t j = 0; has_header() && j < size(); ++j) all.push_back(name(j));
  return all;
}

std::string Columns::reference(std::size_t j) const {
  const bool usable = !name(j).empty() && name(j).find_first_of(",+\"$`\\") == std::string::npos &&
                      std::ranges::count(header_.names, name(j)) == 1;
  return usable ? name(j) : std::to_string(source(j) + 1);
}

int Columns::strength(std::size_t j, Role role) const {
  return heading(j).is_word() ? role_strength(name(j), role) : 0;
}

std::vector<std::size_t> Columns::filled() const {
  std::vector<std::size_t> found;
  for (std::size_t j = 0; j < size(); ++j) {
    const auto lacks = [&](const Row& row) { return row[source(j)].is_missing(); };
    if (!is_index_name(name(j)) || !std::ranges::all_of(rows(), lacks)) found.push_back(j);
  }
  return found;
}

bool Columns::is_index(std::size_t j, std::size_t roles) const {
  return j < 2 && has_header() && (is_index_name(name(j)) || name(j) == "X") && size() > roles &&
         !has_repeats(cells(j));
}

Column Columns::row_name_column() const {
  Column best;
  int highest = 0;
  for (std::size_t j = 0; j < size(); ++j) {
    const int own = strength(j, Role::curve);
    if (own > highest && (own > 1 || !has_repeats(cells(j)))) std::tie(highest, best) = std::pair(own, j);
  }
  return best;
}

Column Columns::curve_column() const {
  Column best;
  int highest = 0;
  for (std::size_t j = 0; j < size(); ++j) {
    const int own = strength(j, Role::curve);
    if (own == 0 || (own == 1 && strength(j, Role::time) + strength(j, Role::value) > 0)) continue;
    // An "id" that differs in every row numbers the rows, if another column names curves.
    const int score = 2 * own + (own < 3 && has_repeats(cells(j)) ? 3 : 0) + (own == 3 ? 4 : 0);
    if (score > highest || (score == highest && known_cells(j) > known_cells(*best)))
      std::tie(highest, best) = std::pair(score, j);
  }
  return best;
}

std::size_t Columns::known_cells(std::size_t j) const {
  return std::ranges::count_if(rows(), [&](const Row& row) { return !row[source(j)].is_missing(); });
}

std::vector<std::size_t> Columns::best_named(Role role, std::size_t roles,
                                             const std::vector<std::size_t>& taken) const {
  std::vector<std::size_t> best;
  int highest = 1;
  for (std::size_t j = 0; j < size(); ++j) {
    const int own = strength(j, role);
    if (own < highest || std::ranges::find(taken, j) != taken.end() || is_index(j, roles)) continue;
    if (own > highest) best.clear();
    highest = own;
    best.push_back(j);
  }
  return best;
}

Column Columns::rising_times(std::size_t roles) const {
  const std::vector<std::size_t> times = best_named(Role::time, roles);
  const bool plain = times.size() == 1 && strength(times[0], Role::time) > 1;
  return plain && rises(cells(times[0])) ? Column(times[0]) : std::nullopt;
}

TimeHeadings::TimeHeadings(const Columns& table, std::size_t fewest) {
  for (const bool labelled : {false, true}) {
    for (std::size_t j = table.size(); j-- > 0;) {
      const std::optional<Labelled> parts = labelled ? split_label(table.name(j)) : Labelled();
      if (!parts || (!labelled && !table.heading(j).is_amount()) || (!columns.empty() && parts->label != label))
        continue;
      label = parts->label;
      columns.push_back(j);
      times.push_back(labelled ? Cell({parts->number}) : table.heading(j));
    }
    if (columns.size() >= fewest) break;
    columns.clear();
    times.clear();
  }
  if (!columns.empty() && columns.back() > 0 && lower_case(table.name(columns.back() - 1)) == "baseline" &&
      (role_strength(label, Role::time) > 0 || (times.back().dressed && times.back().kind == CellKind::duration)) &&
      times.back().value > 0) {
    columns.push_back(columns.back() - 1);
    times.emplace_back(Field{"0"});
  }
  std::ranges::reverse(columns);
  std::ranges::reverse(times);
}

}  // namespace bfda
