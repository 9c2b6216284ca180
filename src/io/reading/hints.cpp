#include "io/reading/hints.hpp"

#include <algorithm>

#include "core/text.hpp"
#include "core/unicode.hpp"

namespace bfda {
namespace {

std::string simplified(std::string_view name) {
  return folded(name.substr(0, name.size() - (name.ends_with('.') ? 1 : 0)));
}

std::optional<std::string> near_twins(const Curves& curves) {
  std::size_t plain = 0;
  while (plain < curves.size() && simplified(curves.name(plain)) == curves.name(plain)) ++plain;
  if (plain == curves.size()) return std::nullopt;
  std::vector<std::pair<std::size_t, std::size_t>> hashes;
  for (std::size_t i = 0; i < curves.size(); ++i)
    hashes.emplace_back(std::hash<std::string>()(simplified(curves.name(i))), i);
  std::ranges::sort(hashes);
  std::vector<std::pair<std::size_t, std::size_t>> twins;
  for (std::size_t k = 1; k < hashes.size(); ++k) {
    const std::size_t a = hashes[k - 1].second, b = hashes[k].second;
    if (hashes[k - 1].first == hashes[k].first && simplified(curves.name(a)) == simplified(curves.name(b)))
      twins.emplace_back(a, b);
  }
  if (twins.empty()) return std::nullopt;
  const auto [a, b] = std::ranges::min(twins);
  return fmt::format("{} and {} were taken for two curves, though they differ only in case or a full stop{}",
                     in_quotes(curves.name(a)), in_quotes(curves.name(b)),
                     twins.size() > 1 ? fmt::format(", as do {} more pairs", twins.size() - 1) : "");
}

/// Short stretches of a long domain are a design of their own, as in a study of all ages. Then many curves cover each
/// time, and the axis is not the calendar.
std::optional<std::string> little_overlap(const Curves& curves) {
  constexpr double kShort = 0.25, kFewAtOnce = 2, kManyPoints = 3;
  const auto count = static_cast<double>(curves.size());
  if (curves.size() < 3 || curves.notes().aligned || static_cast<double>(curves.observations()) < kManyPoints * count)
    return std::nullopt;
  double covered = 0;
  double first = curves.times(0).front(), last = first;
  for (std::size_t i = 0; i < curves.size(); ++i) {
    covered += curves.times(i).back() - curves.times(i).front();
    first = std::min(first, curves.times(i).front());
    last = std::max(last, curves.times(i).back());
  }
  const double at_once = covered / (last - first);
  const bool dated = curves.notes().time_format != TimeFormat::number;
  if (!(covered > 0 && at_once < std::max(kShort * count, 1.1) && (dated || at_once < kFewAtOnce))) return std::nullopt;
  return fmt::format(
      "the curves hardly overlap: each covers {:.2g}% of the time on average. If time should count from each curve's "
      "first point, give --align start",
      100 * at_once / count);
}

}  // namespace

std::vector<std::string> hints_about(const Curves& curves) {
  std::vector<std::string> hints;
  for (const std::optional<std::string>& hint : {near_twins(curves), little_overlap(curves)}) {
    if (hint) hints.push_back(*hint);
  }
  return hints;
}

}  // namespace bfda
