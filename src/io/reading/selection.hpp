// The rows that --where keeps, and the cells that --missing names.
#pragma once

#include <algorithm>
#include <bfda/errors.hpp>
#include <cfloat>
#include <functional>

#include "io/reading/cells.hpp"

namespace bfda {

/// The list that was given, or else the remembered one, without empty entries.
std::vector<std::string> chosen_list(const ReadOptions& options, std::vector<std::string> ReadOptions::*given,
                                     std::vector<std::string> Preparation::*remembered);

/// Tells that a flag which the fit remembers left out these new curves.
std::string remembered_flag_warning(std::string_view flag, const std::vector<std::string>& curves);

/// What --where throws if it keeps no row of a table.
struct EmptySelection : InputError {
  using InputError::InputError;
};

/// Whether a value is the number that a user typed, also after it was stored in single precision.
inline bool is_typed_number(double value, double typed) {
  return value == typed || (std::abs(typed) <= FLT_MAX && value == static_cast<float>(typed));
}

/// Numbers are compared as numbers, and words in any case.
class MissingCodes {
 public:
  MissingCodes() = default;
  explicit MissingCodes(const ReadOptions& options);
  explicit MissingCodes(std::span<const std::string> codes);

  [[nodiscard]] bool empty() const { return words_.empty() && numbers_.empty(); }
  [[nodiscard]] bool has_word(std::string_view text) const;
  [[nodiscard]] bool has_number(double value) const {
    return std::ranges::any_of(numbers_, [&](double code) { return is_typed_number(value, code); });
  }

 private:
  std::vector<std::string> words_;
  std::vector<double> numbers_;
};

/// One for each numeric variable that has a value which counts as missing in the curves.
std::vector<std::string> missing_code_warnings(const Variables& table, const Preparation& curves);

/// For a table with decimal commas. Throws InputError if two codes in a row, as -99 and 9, could be one such number.
void require_unsplit_codes(std::span<const std::string> codes);

/// A row is kept if, in each column, it has one of the values after = and none of those after !=.
class RowFilter {
 public:
  struct Condition {
    std::string text;  // as given
    std::size_t column = 0;
    bool negated = false;
    Cell value;
  };

  RowFilter() = default;
  /// Throws InputError for a given condition on a column that is not there. A remembered one is then dropped.
  RowFilter(const ReadOptions& options, std::span<const std::string> header, std::size_t width);

  [[nodiscard]] const std::vector<Condition>& conditions() const { return conditions_; }
  /// Sets bit k of `met` if the row has the value of condition k.
  [[nodiscard]] bool keeps(const std::function<Field(std::size_t column)>& cell, std::uint64_t& met) const;
  /// Whether all rows that are kept agree in that column.
  [[nodiscard]] bool fixes(std::size_t column) const;
  /// Such as "only rows with EVID=0".
  [[nodiscard]] std::string description() const;

 private:
  std::vector<Condition> conditions_;  // by column
};

}  // namespace bfda
