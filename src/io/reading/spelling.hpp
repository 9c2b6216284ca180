// How numbers, dates and durations are written.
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

/// A negative number in brackets or with its minus last, or a percentage, which may be wanted as a share of 1.
std::optional<double> parse_dressed(std::string_view text, DecimalMark mark, bool as_share);

/// The decimal mark that this spelling proves, if any.
DecimalMark decimal_evidence(std::string_view text);

struct Moment {
  double value;  // days since 1970-01-01 00:00 UTC, or hours for a clock time
  enum class Kind { date, date_time, clock } kind;
};

/// With no order given, a date such as 01/02/2024 is nothing. If `local`, any offset from UTC is ignored.
std::optional<Moment> parse_moment(std::string_view text, DateOrder order, bool local = false);

/// 20240131, perhaps followed by hhmm or hhmmss. Only a whole column of these tells them from numbers.
std::optional<Moment> parse_compact_moment(std::string_view text);

/// The order that this spelling proves, if any.
DateOrder order_evidence(std::string_view text);

/// Under some choice of mark.
bool could_be_number(std::string_view text);

struct TimeUnit {
  std::string_view name;
  double seconds = 0;  // zero if it has no fixed length, or is not known
};

/// The unit that a word such as "min" or "Weeks" names, if any.
TimeUnit unit_named(std::string_view word);

/// "1800s", "0.5 h" or "1 h 30 min", counted in the smallest of its own units.
struct Quantity {
  double amount;
  TimeUnit unit;
};
std::optional<Quantity> parse_quantity(std::string_view text, DecimalMark mark);

}  // namespace bfda
