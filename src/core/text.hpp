#pragma once

#include <fmt/format.h>

#include <bfda/curves.hpp>
#include <bfda/errors.hpp>
#include <string>
#include <string_view>
#include <vector>

namespace bfda {

template <class... Arguments>
[[noreturn]] void reject(fmt::format_string<Arguments...> message, Arguments&&... arguments) {
  throw InputError(fmt::format(message, std::forward<Arguments>(arguments)...));
}

// Unlike <cctype> and strtod, these ignore the locale, which a host program may have set.

constexpr bool is_digit(char c) {
  return c >= '0' && c <= '9';
}

constexpr bool is_letter(char c) {
  return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z');
}

/// A finite number as a program writes it, and nothing else.
std::optional<double> parse_plain(std::string_view text);

std::vector<std::string> split(std::string_view text, char separator);

/// A user's text in quotes for a message: cut if long, with control characters made visible.
std::string in_quotes(std::string_view text);

/// "'a', 'b', 'c' and 7 more"
std::string list_some(const std::vector<std::string>& names);

inline std::string empty_curves_warning(const std::vector<std::string>& names) {
  return "left out for having no valid point: curve " + list_some(names);
}

constexpr const char* kUnstatedUnit = "as given";

inline std::string time_unit_of(const DataNotes& notes) {
  if (notes.time_format != TimeFormat::number) return "day";
  return notes.time_unit.empty() ? kUnstatedUnit : notes.time_unit;
}

/// A total order in which runs of digits compare as numbers.
bool natural_less(std::string_view a, std::string_view b);

/// The shortest number that reads back the same, or an ISO 8601 date, with the time of day unless the format is `date`
/// and the time is midnight.
std::string time_text(double time, TimeFormat format);

}  // namespace bfda
