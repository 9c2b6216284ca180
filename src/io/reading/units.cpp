#include <array>

#include "io/reading/spelling.hpp"

namespace bfda {

TimeUnit unit_named(std::string_view word) {
  constexpr std::array<std::pair<TimeUnit, std::string_view>, 9> kUnits{{
      {{"microsecond", 1e-6}, " us \xC2\xB5s \xCE\xBCs microsecond microseconds "},
      {{"millisecond", 1e-3}, " ms msec millisecond milliseconds "},
      {{"second", 1}, " s sec secs second seconds "},
      {{"minute", 60}, " min mins minute minutes "},
      {{"hour", 3600}, " h hr hrs hour hours "},
      {{"day", 86'400}, " d day days "},
      {{"week", 604'800}, " wk wks week weeks "},
      {{"month"}, " month months "},
      {{"year"}, " yr yrs year years "},
  }};
  if (word.empty() || word.find(' ') != std::string_view::npos) return {};
  // 1D and 2H are wells, and mS is no time.
  const std::string wanted = ' ' + (word.size() > 2 ? lower_case(word) : std::string(word)) + ' ';
  for (const auto& [unit, words] : kUnits) {
    if (words.find(wanted) != std::string_view::npos) return unit;
  }
  return {};
}

std::optional<Quantity> parse_quantity(std::string_view text, DecimalMark mark) {
  const bool negative = text.starts_with('-');
  text.remove_prefix(negative || text.starts_with('+') ? 1 : 0);
  std::optional<Quantity> total;
  while (!text.empty()) {
    const std::size_t digits = text.find_first_not_of("0123456789.,");
    if (digits == 0 || digits == std::string_view::npos) return std::nullopt;
    const std::size_t end = std::min(text.size(), text.find_first_of("0123456789", digits));
    const TimeUnit unit = unit_named(trim(text.substr(digits, end - digits)));
    if (unit.seconds == 0 || (total && total->unit.seconds <= unit.seconds)) return std::nullopt;
    const std::optional<double> amount = parse_number(text.substr(0, digits), mark);
    if (!amount) return std::nullopt;
    total = Quantity{*amount + (total ? total->amount * (total->unit.seconds / unit.seconds) : 0), unit};
    text.remove_prefix(end);
  }
  if (total && negative) total->amount = -total->amount;
  return total;
}

}  // namespace bfda
