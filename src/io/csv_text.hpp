#pragma once

#include <bfda/curves.hpp>
#include <bfda/summary.hpp>
#include <string>

namespace bfda {

/// A name as a CSV field: quoted where it must be, and with a leading ' where a spreadsheet would run it as a formula.
std::string csv_field(std::string_view name);

/// Takes that ' off again.
std::string_view without_guard(std::string_view name);

/// CSV rows in memory. Numbers get the fewest digits that read back the same.
class CsvText {
 public:
  explicit CsvText(std::string_view header = {});

  /// Makes room for about so many more rows of numbers, which spares copies.
  void reserve(std::size_t rows, std::size_t columns) { bytes_.resize(size_ + rows * columns * 18); }
  /// `field` must already be fit for a CSV file.
  CsvText& text(std::string_view field);
  /// Throws Error for NaN or infinity, which no output may hold.
  CsvText& number(double value);
  CsvText& time(double value, TimeFormat format);
  CsvText& estimate(const Estimate& value) { return number(value.mean).number(value.lower).number(value.upper); }
  CsvText& estimate(const Band& band, std::size_t at) {
    return estimate({band.mean[at], band.lower[at], band.upper[at]});
  }
  void end_row() { bytes_[size_ - 1] = '\n'; }

  [[nodiscard]] std::string_view view() const { return {bytes_.data(), size_}; }

 private:
  char* room_for(std::size_t count);

  std::string bytes_;
  std::size_t size_ = 0;
};

/// The format in which all these times can be written alike: `date` only if none has a time of day.
TimeFormat column_format(std::span<const double> times, TimeFormat format);

/// The times of one column, as text.
std::vector<std::string> time_fields(std::span<const double> times, TimeFormat format);

}  // namespace bfda
