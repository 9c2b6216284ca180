// The roles of the columns in a table with a row per point.
#include <algorithm>

#include "core/text.hpp"
#include "io/reading/layout.hpp"

namespace bfda {
namespace {

/// Counts columns as `Columns` does.
class Roles {
 public:
  explicit Roles(const LayoutSearch& search)
      : search_(search), columns_(search.columns), curve_(columns_.curve_column()) {
    find_time();
    std::vector<std::size_t> values = columns_.best_named(Role::value, search_.roles, taken());
    if (values.size() > 1) std::erase_if(values, [&](std::size_t j) { return holds_errors(j); });
    // Beside the readings, a few events may have values of their own.
    if (values.size() > 1) {
      const std::size_t fullest = std::ranges::max(values, {}, [&](std::size_t j) { return columns_.known_cells(j); });
      std::erase_if(values, [&](std::size_t j) { return holds_events(j, fullest); });
    }
    if (wants_values()) value_ = sole(values, "value");
    fill_by_position();
  }

  void store(TableLayout& layout) const {
    const auto source = [&](Column j) { return j ? Column(columns_.source(*j)) : j; };
    if (curve_) layout.keys = {columns_.source(*curve_)};
    layout.time = source(time_);
    layout.clock = source(clock_);
    layout.value = source(value_);
    if (!curve_ || !time_ || !value_) return;
    const std::string rest = columns_.reference(*time_) + ',' + columns_.reference(*value_);
    if (const std::vector<std::size_t> apart = clock_ ? std::vector<std::size_t>() : tell_apart(*curve_, *time_);
        !apart.empty()) {
      std::string keys = columns_.reference(*curve_);
      for (const std::size_t j : apart) keys += '+' + columns_.reference(j);
      layout.warnings.push_back(fmt::format(
          "the times of a curve start again with each {}, and were taken as repeated measurements. If each is a curve "
          "of its own, give --columns {}",
          columns_.title(apart[0]), flag_value(keys + ',' + rest)));
    }
    for (const std::size_t j : unused()) {
      if (!holds_errors(j)) continue;
      layout.warnings.push_back(fmt::format(
          "the column {} is not used. If it holds the values' standard deviations, give --columns \"{},{},{}\"",
          columns_.title(j), columns_.reference(*curve_), rest, columns_.reference(j)));
      break;
    }
  }

 private:
  [[nodiscard]] bool wants_values() const { return search_.roles == 3; }

  [[nodiscard]] std::vector<std::size_t> taken() const {
    std::vector<std::size_t> all;
    for (const Column j : {curve_, time_, clock_, value_}) {
      if (j) all.push_back(*j);
    }
    return all;
  }

  [[nodiscard]] std::vector<std::size_t> unused() const {
    std::vector<std::size_t> left;
    for (std::size_t j = 0; j < columns_.size(); ++j) {
      if (j == curve_ || j == time_ || j == clock_ || j == value_ || columns_.is_index(j, search_.roles)) continue;
      const Cells cells = columns_.has_header() && columns_.name(j).empty() ? columns_.cells(j) : Cells();
      if (cells.empty() || holds_amounts(cells) || !cells[0]->text.empty()) left.push_back(j);
    }
    return left;
  }

  [[nodiscard]] bool holds_errors(std::size_t j) const {
    return names_errors(columns_.name(j)) && holds_amounts(columns_.cells(j));
  }

  /// Whether a column is seldom filled, and only in rows that have no reading.
  [[nodiscard]] bool holds_events(std::size_t j, std::size_t readings) const {
    constexpr std::size_t kRarer = 10;
    const auto has_both = [own = columns_.source(j), other = columns_.source(readings)](const Row& row) {
      return !row[own].is_missing() && !row[other].is_missing();
    };
    return kRarer * columns_.known_cells(j) < columns_.known_cells(readings) &&
           std::ranges::none_of(columns_.rows(), has_both);
  }

  /// Whether the rows come in runs of one curve, within which the time rises.
  [[nodiscard]] bool runs_in_order(std::size_t curve, std::size_t time) const {
    const Cells names = columns_.cells(curve), times = columns_.cells(time);
    std::size_t runs = 1;
    for (std::size_t i = 1; i < names.size(); ++i) {
      const bool continues = names[i]->text == names[i - 1]->text;
      if (continues && !(times[i]->value > times[i - 1]->value)) return false;
      if (!continues) ++runs;
    }
    return runs > 1 && 3 * runs <= names.size();
  }

  /// With an example that the order of the rows suggests, if any does.
  [[nodiscard]] std::string advice() const {
    constexpr std::size_t kMostTried = 12;
    std::string general = "name them with --columns CURVE,T,Y";
    const std::size_t count = wants_values() ? std::min(columns_.size(), kMostTried) : 0;
    for (std::size_t curve = 0; curve < count; ++curve) {
      for (std::size_t time = 0; time < count; ++time) {
        if (time == curve || columns_.is_index(time, 3) || !runs_in_order(curve, time)) continue;
        for (std::size_t value = time + 1; value < count; ++value) {
          if (value == curve || !holds_amounts(columns_.cells(value))) continue;
          return fmt::format(
              "{}. If the values are in {}, give --columns {}", general, columns_.title(value),
              flag_value(columns_.reference(curve) + ',' + columns_.reference(time) + ',' + columns_.reference(value)));
        }
      }
    }
    return general;
  }

  [[nodiscard]] Column sole(const std::vector<std::size_t>& found, std::string_view role) const {
    if (found.size() > 1)
      reject("the {} could be {} or {}: {}", role, columns_.title(found[0]), columns_.title(found[1]), advice());
    return found.empty() ? Column() : found[0];
  }

  void find_time() {
    std::vector<std::size_t> times = columns_.best_named(Role::time, search_.roles, taken());
    const auto is_clock = [&](std::size_t j) {
      const Cell& first = columns_.rows()[0][columns_.source(j)];
      return first.kind == CellKind::duration && !first.dressed;
    };
    if (times.size() == 2 && is_clock(times[0]) != is_clock(times[1])) {
      if (is_clock(times[0])) std::swap(times[0], times[1]);
      if (search_.table.time_spelling(columns_.cells(times[0])).calendar) clock_ = times[1];
      if (clock_) times.pop_back();
    }
    // An age that is the same in all rows of a curve is a covariate.
    const auto is_fixed = [&](std::size_t j) {
      if (!curve_) return false;
      const auto changes = [key = columns_.source(*curve_), own = columns_.source(j)](const Row& a, const Row& b) {
        return a[key].text == b[key].text && a[own].text != b[own].text;
      };
      return std::ranges::adjacent_find(columns_.rows(), changes) == columns_.rows().end();
    };
    if (times.size() > 1 && !std::ranges::all_of(times, is_fixed)) std::erase_if(times, is_fixed);
    time_ = sole(times, "time");
  }

  /// Roles that no heading names go to the columns that are left, if only one way fits.
  void fill_by_position() {
    std::vector<std::size_t> left = unused();
    std::vector<Column*> open;
    if (!time_) open.push_back(&time_);
    if (!value_ && wants_values()) open.push_back(&value_);
    if (!curve_ && left.size() > open.size()) open.insert(open.begin(), &curve_);
    const auto is_bare = [&](std::size_t j) { return holds_bare_amounts(columns_.cells(j)); };
    if (curve_ && left.size() > open.size())
      std::erase_if(left, [&](std::size_t j) { return !holds_amounts(columns_.cells(j)); });
    if (curve_ && left.size() > open.size()) std::erase_if(left, std::not_fn(is_bare));
    if (!curve_ && open.size() == 1 && left.size() > 1) std::erase_if(left, is_bare);
    if (left.size() > open.size()) std::erase_if(left, [&](std::size_t j) { return holds_errors(j); });
    if (!wants_values() && !columns_.has_header() && left.size() == 3) left.pop_back();
    if (open.empty()) return;
    if (left.size() != open.size()) {
      reject("it is not clear which columns hold the curve, time and value{}: {}",
             columns_.has_header() ? " among " + list_some(columns_.names()) : "", advice());
    }
    for (std::size_t i = 0; i < open.size(); ++i) *open[i] = left[i];
  }

  /// The rows that repeat another in these columns.
  [[nodiscard]] std::size_t repeats(const std::vector<std::size_t>& some) const {
    std::vector<std::size_t> hashes;
    for (const Row& row : columns_.rows()) {
      std::size_t& hash = hashes.emplace_back();
      for (const std::size_t j : some) hash = 31 * hash + std::hash<std::string>()(row[columns_.source(j)].text);
    }
    std::ranges::sort(hashes);
    return hashes.end() - std::unique(hashes.begin(), hashes.end());
  }

  /// Whether a column changes within a curve exactly where the time goes back.
  [[nodiscard]] bool marks_restarts(std::size_t curve, std::size_t time, std::size_t j) const {
    const std::span<const Row> rows = columns_.rows();
    std::size_t restarts = 0;
    for (std::size_t i = 1; i < rows.size(); ++i) {
      const auto changes = [&](std::size_t k) {
        return rows[i][columns_.source(k)].text != rows[i - 1][columns_.source(k)].text;
      };
      if (changes(curve)) continue;
      const bool restart = rows[i][columns_.source(time)].value < rows[i - 1][columns_.source(time)].value;
      if (restart != changes(j)) return false;
      restarts += restart ? 1 : 0;
    }
    return restarts > 0 && 3 * restarts < rows.size();
  }

  /// Columns of few values, such as a trial's number, under which a curve's times no longer repeat.
  [[nodiscard]] std::vector<std::size_t> tell_apart(std::size_t curve, std::size_t time) const {
    constexpr std::size_t kMostTried = 30;
    const std::size_t rows = columns_.rows().size();
    std::vector<std::size_t> others = unused();
    others.resize(std::min(others.size(), kMostTried));
    std::erase_if(others, [&](std::size_t j) { return holds_errors(j) || 3 * repeats({curve, j}) < 2 * rows; });
    std::vector<std::size_t> chosen{curve, time};
    const std::size_t before = others.empty() ? 0 : repeats(chosen);
    for (std::size_t left = before; 10 * before > rows && left > 0;) {
      chosen.emplace_back();
      const auto with = [&](std::size_t j) {
        chosen.back() = j;
        return repeats(chosen);
      };
      const std::size_t fewest = with(std::ranges::min(others, {}, with));
      if (fewest == left) break;
      if ((left = fewest) <= before / 20) return {chosen.begin() + 2, chosen.end()};
    }
    const auto found = std::ranges::find_if(others, [&](std::size_t j) { return marks_restarts(curve, time, j); });
    return found != others.end() ? std::vector{*found} : std::vector<std::size_t>();
  }

  const LayoutSearch& search_;
  const Columns& columns_;
  Column curve_, time_, clock_, value_;
};

void take_given_columns(const LayoutSearch& search, TableLayout& layout) {
  const std::vector<std::string>& given = search.table.options().columns;
  if (given.size() < search.roles || given.size() > 4)
    reject("--columns takes three names, CURVE,T,Y, or four, CURVE,T,Y,SD, or T,Y for one curve, not {}", given.size());
  std::vector<std::size_t> all = layout.keys;
  const auto find = [&](std::size_t role) {
    return all.emplace_back(named_column(layout.header.names, layout.header.width, given[role], "--columns"));
  };
  layout.time = find(1);
  if (search.roles == 3) layout.value = find(2);
  if (search.roles == 3 && given.size() == 4) layout.sd = find(3);
  std::ranges::sort(all);
  if (std::ranges::adjacent_find(all) != all.end()) reject("--columns names one column twice");
  if (layout.size && std::ranges::binary_search(all, *layout.size))
    reject("{} has the {}, so --columns must not name it", layout.header.title(*layout.size),
           layout.has_trials ? "trials" : "exposure");
}

}  // namespace

void LayoutSearch::lay_out_long() const {
  if (table.options().columns.empty()) {
    Roles(*this).store(layout);
  } else {
    take_given_columns(*this, layout);
  }
  layout.description = "a long table with " + (layout.keys.empty() ? "one curve" : "curves in " + titles(layout.keys));
  for (const auto& [words, column] : {std::pair(", times in ", layout.time),
                                      {" and ", layout.clock},
                                      {", values in ", layout.value},
                                      {", their standard deviations in ", layout.sd},
                                      {layout.has_trials ? ", trials in " : ", exposures in ", layout.size}}) {
    if (column) layout.description += words + layout.header.title(*column);
  }
}

}  // namespace bfda
