#include "io/reading/censoring.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "core/text.hpp"
#include "io/reading/selection.hpp"

namespace bfda {

std::optional<Inequality> split_inequality(std::string_view text) {
  // Longer signs come first. The last ones are the slanted and the full-width forms.
  constexpr std::array<std::pair<std::string_view, int>, 10> kSigns{{{"<=", -1},
                                                                     {">=", 1},
                                                                     {"<", -1},
                                                                     {">", 1},
                                                                     {"\xE2\x89\xA4", -1},
                                                                     {"\xE2\x89\xA5", 1},
                                                                     {"\xE2\xA9\xBD", -1},
                                                                     {"\xE2\xA9\xBE", 1},
                                                                     {"\xEF\xBC\x9C", -1},
                                                                     {"\xEF\xBC\x9E", 1}}};
  text = trim(text);
  if (text.empty() || is_digit(text[0]) || is_letter(text[0])) return std::nullopt;
  for (const auto& [sign, side] : kSigns) {
    if (text.starts_with(sign)) return Inequality{side, trim(text.substr(sign.size()))};
  }
  return std::nullopt;
}

int side_of_word(std::string_view text) {
  constexpr std::size_t kLongest = 16;
  // Each word stands between bars. The last list has the limits' names, which follow a sign of either direction.
  constexpr std::string_view kBelow =
      "|bql|blq|bloq|blloq|blod|bld|bdl|lod|llod|loq|lloq|nd|n.d.|n.d|n/d|not detected|undetected|undetectable|low|lo|";
  constexpr std::string_view kAbove = "|alq|aql|aloq|auloq|uloq|high|hi|";
  constexpr std::string_view kNames = "|lod|llod|ulod|loq|lloq|uloq|dl|ql|mdl|rl|lor|min|max|";
  if (text.size() > kLongest || text.find('|') != std::string_view::npos) return 0;
  const std::optional<Inequality> inequality = split_inequality(text);
  const std::string word = '|' + lower_case(inequality ? inequality->bound : trim(text)) + '|';
  const auto is_in = [&](std::string_view list) { return list.find(word) != std::string_view::npos; };
  if (inequality) return is_in(kNames) ? inequality->side : 0;
  return is_in(kBelow) ? -1 : static_cast<int>(is_in(kAbove));
}

CensoringLimits::CensoringLimits(const ReadOptions& options) : lower(options.lower_limit), upper(options.upper_limit) {
  if (lower || upper || !options.remembered) return;
  lower = options.remembered->lower_limit;
  upper = options.remembered->upper_limit;
}

int CensoringLimits::side_of(double value) const {
  if (lower && (value < *lower || is_typed_number(value, *lower))) return -1;
  return upper && (value > *upper || is_typed_number(value, *upper)) ? 1 : 0;
}

Curves censored_at(Curves curves, const CensoringLimits& limits) {
  if (!limits.lower && !limits.upper) return curves;
  CurvesBuilder builder;
  for (std::size_t i = 0; i < curves.size(); ++i) {
    PointDetails details = curves.details(i);
    std::vector<double> values(curves.values(i).begin(), curves.values(i).end());
    std::vector<double> sides(details.censoring.begin(), details.censoring.end());
    sides.resize(values.size());
    for (std::size_t j = 0; j < values.size(); ++j) {
      if (sides[j] != 0) continue;
      const int side = limits.side_of(values[j]);
      sides[j] = side;
      values[j] = limits.on(side).value_or(values[j]);
    }
    details.censoring = sides;
    builder.add(curves.name(i), curves.times(i), values, details);
  }
  return builder.build(curves.notes());
}

void CensoredCount::add(std::span<const double> times, std::span<const double> values,
                        std::span<const double> censoring) {
  if (censoring.empty() && !limits_.lower && !limits_.upper) return;
  for (std::size_t j = 0; j < values.size(); ++j) {
    if (std::isnan(times[j])) continue;
    const double side = !censoring.empty() && censoring[j] != 0 ? censoring[j] : limits_.side_of(values[j]);
    below_ += side < 0 ? 1 : 0;
    above_ += side > 0 ? 1 : 0;
  }
}

void CensoredCount::describe(DataNotes& notes) const {
  constexpr std::string_view kLead = "; censored values: ";
  std::string& text = notes.description;
  text.resize(std::min(text.size(), text.rfind(kLead)));
  if (below_ + above_ == 0) return;
  text += kLead;
  if (below_ > 0) text += fmt::format("{} below a limit{}", below_, above_ > 0 ? " and " : "");
  if (above_ > 0) text += fmt::format("{} above a limit", above_);
}

}  // namespace bfda
