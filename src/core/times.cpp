#include "core/times.hpp"

#include <fmt/core.h>

#include <chrono>
#include <cmath>

namespace bfda {

std::string time_text(double time, TimeFormat format) {
  constexpr double kLastDay = 3e6;  // past the year 9999
  if (format == TimeFormat::number || !(std::abs(time) < kLastDay)) return fmt::format("{}", time);
  namespace chrono = std::chrono;
  const chrono::sys_time<chrono::microseconds> moment{chrono::microseconds(std::llround(time * 86400e6))};
  const chrono::sys_days day = chrono::floor<chrono::days>(moment);
  const chrono::year_month_day date(day);
  std::string text = fmt::format("{:04}-{:02}-{:02}", static_cast<int>(date.year()),
                                 static_cast<unsigned>(date.month()), static_cast<unsigned>(date.day()));
  if (format == TimeFormat::date && moment == day) return text;
  const chrono::hh_mm_ss clock(moment - day);
  text += fmt::format(" {:02}:{:02}:{:02}", clock.hours().count(), clock.minutes().count(), clock.seconds().count());
  const auto micro = clock.subseconds().count();
  if (micro != 0) text += micro % 1000 == 0 ? fmt::format(".{:03}", micro / 1000) : fmt::format(".{:06}", micro);
  return text;
}

}  // namespace bfda
