#include <algorithm>
#include <array>
#include <chrono>
#include <cmath>

#include "io/reading/spelling.hpp"

namespace bfda {
namespace {

constexpr std::array<std::string_view, 12> kMonths{"january",   "february", "march",    "april",
                                                   "may",       "june",     "july",     "august",
                                                   "september", "october",  "november", "december"};
constexpr std::array<std::string_view, 7> kWeekdays{"monday", "tuesday",  "wednesday", "thursday",
                                                    "friday", "saturday", "sunday"};

/// Its position from 1 among names, of which it may be an abbreviation, or 0.
template <std::size_t Count>
int position_among(std::string_view word, const std::array<std::string_view, Count>& names) {
  const auto* found =
      std::find_if(names.begin(), names.end(), [&](std::string_view name) { return name.starts_with(word); });
  return word.size() >= 3 && found != names.end() ? static_cast<int>(found - names.begin()) + 1 : 0;
}

struct Digits {
  int value = 0;
  int count = 0;
};

class Scanner {
 public:
  explicit Scanner(std::string_view text) : rest_(text) {}

  [[nodiscard]] bool done() const { return rest_.empty(); }
  bool take(std::string_view word) {
    if (!rest_.starts_with(word)) return false;
    rest_.remove_prefix(word.size());
    return true;
  }
  std::string_view take_any(std::string_view characters) {
    const std::string_view run = rest_.substr(0, rest_.find_first_not_of(characters));
    rest_.remove_prefix(run.size());
    return run;
  }
  std::string_view word() { return take_any("abcdefghijklmnopqrstuvwxyz"); }
  Digits digits(int most) {
    Digits number;
    for (; number.count < most && !done() && rest_[0] >= '0' && rest_[0] <= '9';
         ++number.count, rest_.remove_prefix(1)) {
      number.value = 10 * number.value + (rest_[0] - '0');
    }
    return number;
  }

 private:
  std::string_view rest_;
};

/// "+01:00", "Z" and the like, in seconds.
std::optional<double> zone_offset(Scanner& text) {
  text.take_any(" ");
  if (const std::string_view name = text.word(); !name.empty() && name != "z" && name != "utc" && name != "gmt")
    return std::nullopt;
  if (text.done()) return 0;
  const bool west = text.take("-");
  if (!west && !text.take("+")) return std::nullopt;
  const Digits hours = text.digits(2);
  text.take(":");
  const Digits minutes = text.digits(2);
  if (hours.count == 0 || hours.value > 14 || minutes.value > 59 || !text.done()) return std::nullopt;
  return (west ? -60.0 : 60.0) * (60 * hours.value + minutes.value);
}

/// The seconds since midnight, UTC or `local`. Without a date it may be a duration, with any number of hours.
std::optional<double> clock_seconds(Scanner text, bool has_date, bool local = false) {
  Digits hours = text.digits(has_date ? 2 : 6);
  text.take(":");
  const Digits minutes = text.digits(2);
  const Digits seconds = text.take(":") ? text.digits(2) : Digits{0, 2};
  double fraction = 0;
  if (text.take(".") || text.take(",")) {
    const Digits decimals = text.digits(9);
    fraction = decimals.value / std::pow(10.0, decimals.count);
  }
  if (hours.count == 0 || minutes.count != 2 || seconds.count != 2 || minutes.value > 59 || seconds.value > 60)
    return std::nullopt;
  text.take_any(" ");
  const bool afternoon = text.take("pm") || text.take("p.m.");
  if (afternoon || text.take("am") || text.take("a.m.")) {
    if (hours.value > 12) return std::nullopt;
    hours.value = hours.value % 12 + (afternoon ? 12 : 0);
  }
  const std::optional<double> offset = zone_offset(text);
  if (!offset || (has_date && hours.value > 24)) return std::nullopt;
  return 3600.0 * hours.value + 60 * minutes.value + seconds.value + fraction - (local ? 0 : *offset);
}

std::optional<double> day_number(Digits year, int month, int day) {
  namespace chrono = std::chrono;
  if (year.count == 2) year.value += year.value < 69 ? 2000 : 1900;  // as POSIX has it
  const chrono::year_month_day date{chrono::year(year.value), chrono::month(month), chrono::day(day)};
  if ((year.count != 2 && year.count != 4) || month > 12 || day > 31 || !date.ok()) return std::nullopt;
  return chrono::sys_days(date).time_since_epoch().count();
}

struct DateParts {
  std::vector<Digits> numbers;
  int named_month = 0;
  std::string separators;
};

std::optional<DateParts> split_date(Scanner text) {
  DateParts parts;
  while (!text.done()) {
    if (const Digits number = text.digits(5); number.count > 0) {
      parts.numbers.push_back(number);
      for (const char* ending : {"st", "nd", "rd", "th"}) text.take(ending);
    } else if (const std::string_view word = text.word(); position_among(word, kMonths) > 0 && parts.named_month == 0) {
      parts.named_month = position_among(word, kMonths);
    } else if (position_among(word, kWeekdays) == 0) {
      return std::nullopt;
    }
    parts.separators += text.take_any(" ,./-");
  }
  return parts;
}

std::optional<double> date_days(const DateParts& parts, DateOrder order) {
  const std::vector<Digits>& n = parts.numbers;
  if (parts.named_month > 0) {
    if (n.size() == 1 && n[0].count == 4) return day_number(n[0], parts.named_month, 1);
    if (n.size() != 2) return std::nullopt;
    return n[0].count == 4 ? day_number(n[0], parts.named_month, n[1].value)
                           : day_number(n[1], parts.named_month, n[0].value);
  }
  if (n.size() == 2 && (parts.separators == "-" || parts.separators == "/")) {
    if (n[0].count == 4 && n[1].count <= 2) return day_number(n[0], n[1].value, 1);
    if (n[1].count == 4 && n[0].count <= 2) return day_number(n[1], n[0].value, 1);
  }
  const auto marks =
      std::count_if(parts.separators.begin(), parts.separators.end(), [](char c) { return c != ' ' && c != ','; });
  if (n.size() != 3 || marks < 2 || n[1].count > 2) return std::nullopt;
  if (n[0].count == 4) return day_number(n[0], n[1].value, n[2].value);
  // Nobody writes the month first with points.
  if (order == DateOrder::automatic && (parts.separators.starts_with('.') || n[0].value == n[1].value))
    order = DateOrder::day_first;
  if (order == DateOrder::automatic) return std::nullopt;
  return order == DateOrder::day_first ? day_number(n[2], n[1].value, n[0].value)
                                       : day_number(n[2], n[0].value, n[1].value);
}

/// "2 days 05:00:00", as pandas and Python write a duration, in hours.
std::optional<double> duration_hours(Scanner text) {
  const Digits days = text.digits(6);
  if (days.count == 0 || !text.take(" day")) return std::nullopt;
  text.take_any("s, ");
  const std::optional<double> seconds = text.done() ? 0.0 : clock_seconds(text, false);
  return seconds ? std::optional(24.0 * days.value + *seconds / 3600) : std::nullopt;
}

}  // namespace

std::optional<Moment> parse_moment(std::string_view text, DateOrder order, bool local) {
  constexpr std::size_t kLongest = 64;
  if (text.size() > kLongest) return std::nullopt;
  std::string lower = lower_case(trim(text));
  for (const std::string_view space : {"\xE2\x80\xAF", "\xC2\xA0"}) {
    if (const std::size_t at = lower.find(space); at != std::string::npos) lower.replace(at, space.size(), " ");
  }
  if (const std::optional<double> hours = duration_hours(Scanner(lower))) return Moment{*hours, Moment::Kind::clock};
  std::string_view date = lower;
  std::optional<double> seconds = 0;
  const std::size_t colon = lower.find(':');
  if (colon != std::string::npos) {
    const std::size_t start = colon == 0 ? 0 : lower.find_last_not_of("0123456789", colon - 1) + 1;
    seconds = clock_seconds(Scanner(date.substr(start)), start > 0, local);
    if (start == 0) return seconds ? std::optional(Moment{*seconds / 3600, Moment::Kind::clock}) : std::nullopt;
    date = date.substr(0, start - (lower[start - 1] == 't' ? 1 : 0));
  }
  const std::optional<DateParts> parts = split_date(Scanner(date));
  const std::optional<double> days = parts ? date_days(*parts, order) : std::nullopt;
  if (!days || !seconds) return std::nullopt;
  return Moment{*days + *seconds / 86400, *seconds != 0 ? Moment::Kind::date_time : Moment::Kind::date};
}

std::optional<Moment> parse_compact_moment(std::string_view text) {
  if ((text.size() != 8 && text.size() != 12 && text.size() != 14) ||
      !(text.starts_with("19") || text.starts_with("20")) ||
      text.find_first_not_of("0123456789") != std::string_view::npos)
    return std::nullopt;
  std::string spelled(text.substr(0, 4));
  for (std::size_t at = 4; at < text.size(); at += 2)
    spelled.append(1, std::string_view("-- ::")[at / 2 - 2]).append(text.substr(at, 2));
  return parse_moment(spelled, DateOrder::automatic);
}

DateOrder order_evidence(std::string_view text) {
  const bool day_first = parse_moment(text, DateOrder::day_first).has_value();
  if (day_first == parse_moment(text, DateOrder::month_first).has_value()) return DateOrder::automatic;
  return day_first ? DateOrder::day_first : DateOrder::month_first;
}

}  // namespace bfda
