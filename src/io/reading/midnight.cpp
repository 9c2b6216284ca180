#include "io/reading/midnight.hpp"

#include <algorithm>
#include <map>
#include <utility>

#include "core/text.hpp"

namespace bfda {
namespace {

constexpr double kDay = 24;

/// The first rows' times, curve by curve.
std::vector<std::vector<double>> sample_times(const Table& table, const TableLayout& layout) {
  if (layout.kind == Layout::wide) return {layout.times};
  std::map<std::string, std::vector<double>> curves;
  for (const Row& row : table.sample()) {
    std::string name;
    for (const std::size_t j : layout.keys) name += row[j].text + '\n';
    for (const std::size_t j : layout.time ? std::vector{*layout.time} : layout.paired) {
      if (row[j].is_amount()) curves[name + std::to_string(j)].push_back(row[j].value);
    }
  }
  std::vector<std::vector<double>> times;
  for (auto& curve : curves) times.push_back(std::move(curve.second));
  return times;
}

}  // namespace

Midnights::Midnights(const Table& table, const TableLayout& layout) {
  if (!layout.times_spelling.clock) return;
  const std::vector<std::vector<double>> curves = sample_times(table, layout);
  watches_ = std::ranges::all_of(curves, [](const std::vector<double>& times) {
    return std::ranges::all_of(times, [](double time) { return time >= 0 && time <= kDay; });
  });
  if (watches_) learn(curves);
}

void Midnights::learn(const std::vector<std::vector<double>>& curves) {
  constexpr double kLonger = 3;  // than any other step
  bool forwards = false, backwards = false;
  double longest = 0;
  for (const std::vector<double>& times : curves) {
    for (std::size_t j = 1; j < times.size(); ++j) {
      const double step = times[j] - times[j - 1], shortest = std::remainder(step, kDay);
      forwards = forwards || shortest > 0;
      backwards = backwards || shortest < 0;
      if (shortest == step) longest = std::max(longest, std::abs(step));
    }
  }
  if (forwards == backwards || longest == 0) return;
  direction_ = forwards ? 1 : -1;
  longest_step_ = std::min(kDay / 2, kLonger * longest);
  double earliest = kDay, latest = 0;  // the evenings and mornings of the curves that cross
  for (std::vector<double> times : curves) {
    unwrap({}, times);
    courses_.clear();
    if (!std::exchange(crossed_, false)) continue;
    const auto [first, last] = std::ranges::minmax(times);
    const double shift = kDay * std::floor(first / kDay);
    earliest = std::min(earliest, first - shift);
    latest = std::max(latest, last - shift - kDay);
  }
  if (earliest < kDay && latest < earliest) morning_ = (latest + earliest) / 2;
}

void Midnights::unwrap(const std::string& curve, std::span<double> times) {
  Course* course = nullptr;
  for (double& time : times) {
    if (!(time >= 0 && time <= kDay)) continue;
    hours_.at(static_cast<std::size_t>(time) % hours_.size()) = true;
    if (direction_ == 0) continue;
    if (course == nullptr)
      course = &courses_.try_emplace(curve, Course{time, time < morning_ ? kDay : 0}).first->second;
    const double back = direction_ * (std::exchange(course->last, time) - time);
    if (back > kDay / 2 && kDay - back <= longest_step_) {
      course->offset += direction_ * kDay;
    } else if (back > kDay / 2) {
      in_doubt_ = true;
    }
    crossed_ = crossed_ || course->offset != 0;
    time += course->offset;
  }
}

void Midnights::explain(DataNotes& notes) const {
  constexpr std::ptrdiff_t kDaytime = 6;
  if (crossed_) notes.description += "; clock times after midnight count on from 24";
  const bool has_gap = std::search_n(hours_.begin(), hours_.end(), kDaytime, false) != hours_.end();
  if (in_doubt_) {
    notes.warnings.emplace_back(
        "a curve's clock times jump back by over 12 hours, and were all taken for one day. If that is a night, add the "
        "date, or count on from 24:00");
  } else if (!crossed_ && has_gap && (hours_[0] || hours_[1]) && (hours_[22] || hours_[23])) {
    notes.warnings.emplace_back(
        "the clock times lie on both sides of midnight, and were all taken for one day. If they are of one night, put "
        "each curve's rows in the order in which they were taken, or add the date");
  }
}

}  // namespace bfda
