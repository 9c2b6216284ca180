// What the two kinds of Excel workbook share.
#pragma once

#include <map>

#include "io/reading/sheet.hpp"

namespace bfda {

/// Excel stores dates and durations as numbers of days, and only a cell's format tells them apart.
class CellFormats {
 public:
  void define(std::size_t id, std::string_view code);
  /// The next style has this format.
  void add_style(std::size_t id) { styles_.push_back(id); }
  void count_from_1904() { unix_epoch_ = 24'107; }

  [[nodiscard]] Field field(std::size_t style, double number) const;

 private:
  [[nodiscard]] CellKind kind_of(std::size_t id, double number) const;

  std::map<std::size_t, CellKind> defined_;
  std::vector<std::size_t> styles_;
  static constexpr double kEpochFrom1900 = 25'569;
  double unix_epoch_ = kEpochFrom1900;  // in the workbook's days
};

/// Collects a worksheet's cells in any order. Throws InputError if a few of them claim a vast sheet.
class Worksheet {
 public:
  /// Rows and columns count from 0.
  void put(std::size_t row, std::size_t column, const Field& field);
  void note_formula(bool has_result) { ++(has_result ? results_ : blanks_); }
  [[nodiscard]] bool has_numbers() const;
  /// Row N becomes line N, so that messages point to the right row.
  [[nodiscard]] Sheet finish(const std::string& name) &&;

 private:
  struct Stored {
    double value = NAN;
    std::uint32_t text = 0;
    CellKind kind = CellKind::text;
  };

  void round_times();

  std::vector<std::vector<Stored>> rows_;
  std::vector<std::string> texts_{""};
  double room_ = 0, cells_ = 0, checked_ = 0;  // bytes taken, cells put, and bytes at the last check of memory
  std::size_t numbers_ = 0, results_ = 0, blanks_ = 0;
};

/// The sheet that `wanted` names, or else the only one with more than a few numbers.
Sheet choose_sheet(const std::vector<std::string>& names, const std::string& wanted,
                   const std::function<Worksheet(std::size_t)>& read);

}  // namespace bfda
