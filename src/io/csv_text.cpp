#include "io/csv_text.hpp"

#include <fmt/compile.h>

#include <algorithm>
#include <bfda/errors.hpp>
#include <charconv>
#include <cmath>

#include "core/text.hpp"

namespace bfda {
namespace {

bool is_plain_number(std::string_view text) {
  if (text.starts_with('+') || text.starts_with('-')) text.remove_prefix(1);
  if (text.empty() || text.find_first_of("0123456789.") != 0) return false;
  double value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  return error != std::errc::invalid_argument && end == text.data() + text.size();
}

/// A name that already looks guarded is guarded again, so that every name comes back as it was.
bool needs_guard(std::string_view name) {
  name.remove_prefix(std::min(name.size(), name.find_first_not_of('\'')));
  return name.find_first_of("=+-@\t\r") == 0 && !is_plain_number(name);
}

}  // namespace

std::string csv_field(std::string_view name) {
  std::string field = (needs_guard(name) ? "'" : "") + std::string(name);
  const bool plain = field.find_first_of(",;\"\t\r\n") == std::string::npos && !field.empty() && field.front() != ' ' &&
                     field.back() != ' ' && field.front() != '#';
  if (plain) return field;
  std::string quoted = "\"";
  for (const char c : field) quoted.append(c == '"' ? 2 : 1, c);
  return quoted + '"';
}

std::string_view without_guard(std::string_view name) {
  return name.starts_with('\'') && needs_guard(name) ? name.substr(1) : name;
}

CsvText::CsvText(std::string_view header) {
  if (!header.empty()) text(header).end_row();
}

char* CsvText::room_for(std::size_t count) {
  if (size_ + count > bytes_.size()) bytes_.resize(2 * (size_ + count));
  return &bytes_[size_];
}

CsvText& CsvText::text(std::string_view field) {
  *std::copy(field.begin(), field.end(), room_for(field.size() + 1)) = ',';
  size_ += field.size() + 1;
  return *this;
}

CsvText& CsvText::number(double value) {
  if (!std::isfinite(value)) throw Error("a result is not a finite number, so nothing was written");
  constexpr std::size_t kLongestNumber = 32;
  char* end = fmt::format_to(room_for(kLongestNumber), FMT_COMPILE("{}"), value);
  *end = ',';
  size_ = end + 1 - bytes_.data();
  return *this;
}

CsvText& CsvText::time(double value, TimeFormat format) {
  return format == TimeFormat::number ? number(value) : text(time_text(value, format));
}

TimeFormat column_format(std::span<const double> times, TimeFormat format) {
  if (format != TimeFormat::date) return format;
  return std::all_of(times.begin(), times.end(), [](double time) { return time == std::round(time); })
             ? format
             : TimeFormat::date_time;
}

std::vector<std::string> time_fields(std::span<const double> times, TimeFormat format) {
  format = column_format(times, format);
  std::vector<std::string> fields;
  for (const double time : times) fields.push_back(time_text(time, format));
  return fields;
}

}  // namespace bfda
