// What the text of one cell means.
#pragma once

#include <bfda/read.hpp>
#include <optional>
#include <string>
#include <string_view>

namespace bfda {

/// Without surrounding blanks, no-break spaces among them.
std::string_view trim(std::string_view text);
std::string lower_case(std::string_view text);

/// Empty, NA, NaN, a dot, #N/A and their kin.
bool is_missing(std::string_view text);

/// A finite number, perhaps with its thousands grouped. With no mark given, 1.234 has a decimal point, and 1,234 is
/// nothing, since it could be either.
std::optional<double> parse_number(std::string_view text, DecimalMark mark);

/// The decimal mark that this spelling proves, if any.
DecimalMark decimal_evidence(std::string_view text);

struct Moment {
  double value;  // days since 1970-01-01 00:00 UTC, or hours for a clock time
  enum class Kind { date, date_time, clock } kind;
};

/// With no order given, a date such as 01/02/2024 is nothing.
std::optional<Moment> parse_moment(std::string_view text, DateOrder order);

/// 20240131, perhaps followed by hhmm or hhmmss. Only a whole column of these tells them from numbers.
std::optional<Moment> parse_compact_moment(std::string_view text);

/// The order that this spelling proves, if any.
DateOrder order_evidence(std::string_view text);

/// Under some choice of mark or order.
bool could_be_number(std::string_view text);
bool could_be_time(std::string_view text);

/// How a column's numbers and dates are spelled.
struct Spelling {
  DecimalMark mark = DecimalMark::automatic;
  DateOrder order = DateOrder::automatic;
  bool calendar = false;  // whether its times are dates
  std::string label;      // the word around each time, as in "Week 4"

  /// NaN if missing. Throws InputError, without the place, naming the flag that would help.
  [[nodiscard]] double number(std::string_view text) const;
  /// The same for a time. Sets `has_clock` if a date has a time of day.
  [[nodiscard]] double time(std::string_view text, bool& has_clock) const;
};

}  // namespace bfda
