#include "io/reading/hints.hpp"

#include <fmt/ranges.h>

#include <algorithm>
#include <map>

#include "core/text.hpp"
#include "core/unicode.hpp"
#include "data/matching.hpp"
#include "io/reading/angles.hpp"
#include "io/reading/names.hpp"

namespace bfda {
namespace {

std::optional<std::string> twin_names(const Curves& curves) {
  return curves.size() > 0 ? near_twins_warning({&curves.name(0), curves.size()}, "curves") : std::nullopt;
}

/// One that is named unlike the many numbered ones, and does not vary as they do, such as a plate's blank.
std::optional<std::string> odd_constant_curves(const Curves& curves) {
  constexpr std::size_t kFewestPoints = 4, kMostOdd = 10;
  std::vector<std::string> constant;
  for (std::size_t i = 0; i < curves.size(); ++i) {
    const std::span<const double> values = curves.values(i);
    if (values.size() >= kFewestPoints && std::ranges::adjacent_find(values, std::not_equal_to<>()) == values.end())
      constant.push_back(curves.name(i));
  }
  if (constant.empty() || 2 * constant.size() >= curves.size()) return std::nullopt;
  std::map<std::string, std::size_t> shapes;
  for (std::size_t i = 0; i < curves.size(); ++i) ++shapes[shape_of(curves.name(i))];
  std::erase_if(constant, [&](const std::string& name) {
    return 4 * shapes[shape_of(name)] > curves.size() && !folded(name).starts_with("blank");
  });
  if (constant.empty() || constant.size() > kMostOdd) return std::nullopt;
  return fmt::format(
      "{} is constant and named unlike the others, but was taken for a curve. If it is none, give --exclude {}",
      list_some(constant), flag_value(fmt::format("{}", fmt::join(constant, ","))));
}

std::optional<std::string> wrapped_angles(const Curves& curves) {
  const std::optional<double> period = curves.notes().preparation.unwrap ? std::nullopt : apparent_period(curves);
  if (!period) return std::nullopt;
  return fmt::format(
      "the values jump between the two ends of their range, as angles do that are saved modulo {0:.6g}. If they are "
      "such, give --unwrap {0:.9g}",
      *period);
}

/// A lone series of dates that holds several well-filled days or years.
std::optional<std::string> long_series(const Curves& curves) {
  constexpr double kFewestPeriods = 3, kFewestPoints = 8;
  if (curves.size() != 1 || curves.notes().time_format == TimeFormat::number) return std::nullopt;
  const double days = curves.times().back() - curves.times().front();
  for (const auto& [period, length] : {std::pair("day", 1.0), std::pair("year", 365.25)}) {
    if (days < (kFewestPeriods - 1) * length ||
        static_cast<double>(curves.observations()) < kFewestPoints * days / length)
      continue;
    return fmt::format("the data are one long series, of {:.0f} days. For a curve for each {}, give --split {}", days,
                       period, period);
  }
  return std::nullopt;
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

std::vector<std::string> hints_about(const Curves& curves, bool are_new) {
  std::vector<std::optional<std::string>> found{twin_names(curves), odd_constant_curves(curves),
                                                wrapped_angles(curves)};
  if (!are_new) found.insert(found.end(), {little_overlap(curves), long_series(curves)});
  std::vector<std::string> hints;
  for (const std::optional<std::string>& hint : found) {
    if (hint) hints.push_back(*hint);
  }
  return hints;
}

}  // namespace bfda
