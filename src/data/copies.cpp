#include "data/copies.hpp"

#include <algorithm>
#include <cmath>
#include <map>

#include "core/text.hpp"

namespace bfda {
namespace {

double median_of(std::vector<double> values) {
  const auto median = values.begin() + std::ssize(values) / 2;
  std::ranges::nth_element(values, median);
  return values.empty() ? 0 : *median;
}

/// The chance that a second measurement ties with a first one, estimated as the share of the values near it that are
/// equal to it.
class TieChance {
 public:
  /// `spread` is a typical difference between replicates that do not tie.
  TieChance(const Curves& curves, double spread) {
    std::vector<double> steps;
    for (std::size_t i = 0; i < curves.size(); ++i) {
      const std::span<const double> times = curves.times(i), values = curves.values(i);
      for (std::size_t j = 0; j < values.size(); ++j) {
        if (j > 0 && values[j] != values[j - 1]) steps.push_back(std::abs(values[j] - values[j - 1]));
        if (j == 0 || values[j] != values[j - 1] || times[j] != times[j - 1]) sorted_.push_back(values[j]);
      }
    }
    std::ranges::sort(sorted_);
    reach_ = 1.001 * std::min(spread, median_of(std::move(steps)));
  }

  /// The least difference between two values.
  [[nodiscard]] double resolution() const {
    double least = INFINITY;
    for (std::size_t j = 1; j < sorted_.size(); ++j) {
      if (sorted_[j] > sorted_[j - 1] + 1e-12 * std::abs(sorted_[j]))
        least = std::min(least, sorted_[j] - sorted_[j - 1]);
    }
    return least;
  }

  [[nodiscard]] double operator()(double value) const {
    const auto others_within = [&](double reach) {
      return static_cast<double>(std::ranges::upper_bound(sorted_, value + reach) -
                                 std::ranges::lower_bound(sorted_, value - reach) - 1);
    };
    return others_within(0) / std::max(1.0, others_within(reach_));
  }

 private:
  std::vector<double> sorted_;  // all values, with those that tie at one time of one curve counted once
  double reach_ = 0;            // a typical step between successive values, or between replicates
};

/// Calls `use(curve, point)` for each point at the time of the one before it, unless either is censored: any number of
/// measurements may lie beyond a limit.
void for_each_replicate(const Curves& curves, const auto& use) {
  const auto is_measured = [sides = curves.censoring()](std::size_t j) { return sides.empty() || sides[j] == 0; };
  for (std::size_t i = 0; i < curves.size(); ++i) {
    for (std::size_t j = curves.offset(i) + 1; j < curves.offset(i + 1); ++j) {
      if (curves.times()[j] == curves.times()[j - 1] && is_measured(j) && is_measured(j - 1)) use(i, j);
    }
  }
}

/// Whether all are whole numbers from 0 up, and most are so small that ties are common.
bool are_small_counts(std::span<const double> values) {
  constexpr double kSmall = 10;
  return std::ranges::all_of(values, [](double value) { return value >= 0 && value == std::floor(value); }) &&
         2 * std::ranges::count_if(values, [](double value) { return value <= kSmall; }) > std::ssize(values);
}

/// The number of these points that do not have the commonest value among them.
std::size_t count_uncommon(std::span<const double> values, std::span<const std::size_t> points) {
  std::map<double, std::size_t> counts;
  std::size_t most = 0;
  for (const std::size_t j : points) most = std::max(most, ++counts[values[j]]);
  return points.size() - most;
}

/// The positions of the copies among all points.
std::vector<std::size_t> find_copies(const Curves& curves) {
  const std::span<const double> values = curves.values();
  std::vector<std::size_t> replicates, ties;
  std::vector<double> differences;
  for_each_replicate(curves, [&](std::size_t /*curve*/, std::size_t j) {
    replicates.push_back(j);
    if (values[j] != values[j - 1]) differences.push_back(values[j] - values[j - 1]);
    const auto agrees = [&](std::span<const double> column) { return column.empty() || column[j] == column[j - 1]; };
    if (agrees(values) && agrees(curves.sds()) && agrees(curves.sizes())) ties.push_back(j);
  });
  if (!ties.empty() && are_small_counts(values)) {
    // Where events are rare nearly all replicates tie, but not all of those that have an event.
    constexpr std::size_t kManyEvents = 20;
    const bool are_copies = differences.empty() && count_uncommon(values, ties) >= kManyEvents;
    return are_copies ? ties : std::vector<std::size_t>();
  }
  // If next to no replicates differ, they tell nothing that one of each does not.
  constexpr std::size_t kNearlyAll = 20;
  if (ties.empty() || kNearlyAll * (replicates.size() - ties.size()) < ties.size()) return ties;
  const TieChance chance(curves, median_of(differences));
  // Where replicates differ by one step of rounding, about half as many tie. If most do, many more may.
  const auto by_one_step =
      std::ranges::count_if(differences, [step = chance.resolution()](double gap) { return gap < 1.5 * step; });
  constexpr std::ptrdiff_t kMostTiesPerStep = 10;
  if (2 * by_one_step > std::ssize(differences) && kMostTiesPerStep * by_one_step >= std::ssize(ties)) return {};
  double expected = 0;
  for (const std::size_t j : replicates) expected += chance(values[j]);
  expected = std::max(expected, static_cast<double>(by_one_step) / 2);
  // The estimate ignores that replicates are closer than successive values, and their sorted order, hence the margin.
  constexpr double kMargin = 4, kStandardErrors = 3;
  const double allowed = kMargin * expected;
  if (static_cast<double>(ties.size()) <= allowed + kStandardErrors * std::sqrt(allowed)) return {};
  std::erase_if(ties, [&](std::size_t j) { return kMargin * chance(values[j]) >= 1; });
  return ties;
}

}  // namespace

Curves without_copies(Curves curves) {
  const std::vector<std::size_t> copies = find_copies(curves);
  if (copies.empty()) return curves;
  constexpr std::size_t kMostNamed = 5;
  std::string named;
  CurvesBuilder builder;
  auto next = copies.begin();
  for (std::size_t i = 0; i < curves.size(); ++i) {
    for (std::size_t j = curves.offset(i); j < curves.offset(i + 1); ++j) {
      if (next == copies.end() || *next != j) {
        builder.add(curves.name(i), curves.times().subspan(j, 1), curves.values().subspan(j, 1),
                    curves.details(i).part(j - curves.offset(i), 1));
        continue;
      }
      if (static_cast<std::size_t>(next++ - copies.begin()) < kMostNamed) {
        named += fmt::format("{}{} at time {}", named.empty() ? "" : ", ", in_quotes(curves.name(i)),
                             time_text(curves.times()[j], curves.notes().time_format));
      }
    }
  }
  DataNotes notes = curves.notes();
  notes.warnings.push_back(
      fmt::format("{} repeated {} left out, as exact duplicates in curve, time and value: curve {}{}", copies.size(),
                  copies.size() > 1 ? "rows were" : "row was", named,
                  copies.size() > kMostNamed ? fmt::format(" and {} more", copies.size() - kMostNamed) : ""));
  return builder.build(std::move(notes));
}

}  // namespace bfda
