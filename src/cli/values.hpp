// The values of flags. Each parser throws InputError, naming the flag.
#pragma once

#include <bfda/bfda.hpp>
#include <charconv>
#include <cmath>

#include "core/text.hpp"
#include "io/reading/time_axis.hpp"

namespace bfda::cli {

template <class Number>
Number parse_value(std::string_view flag, std::string_view text) {
  Number value{};
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error == std::errc::result_out_of_range) reject("{} is out of range: {}", flag, in_quotes(text));
  if (error != std::errc() || end != text.data() + text.size() || !std::isfinite(value)) {
    const char* whole = std::is_signed_v<Number> ? "a whole number" : "a whole number from 0 up";
    reject("{} must be {}, not {}", flag, std::is_integral_v<Number> ? whole : "a finite number", in_quotes(text));
  }
  return value;
}

/// The candidate that a slip of the hand would turn into `word`, or nothing.
std::string nearest_word(std::string_view word, const std::vector<std::string>& candidates);

/// Times may be dates, here and in a grid.
GivenTimes parse_domain(std::string_view text, const ReadOptions& reading);
/// Sets both limits.
void parse_limits(std::string_view text, ReadOptions& reading);
GammaPrior parse_gamma(std::string_view flag, std::string_view text);
Steps parse_steps(std::string_view flag, std::string_view text);

/// `--grid`: a count, or the times, perhaps from a file.
struct GridChoice {
  std::optional<int> count;
  GivenTimes times;

  GridChoice(const std::string& text, const ReadOptions& reading);
  [[nodiscard]] std::vector<double> over(Interval domain, const DataNotes& curves) const;
};

}  // namespace bfda::cli
