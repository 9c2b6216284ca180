// The rows that --where keeps, and the cells that --missing names.
#pragma once

#include <algorithm>
#include <functional>

#include "io/reading/cells.hpp"

namespace bfda {

/// The list that was given, or else the remembered one, without empty entries.
std::vector<std::string> chosen_list(const ReadOptions& options, std::vector<std::string> ReadOptions::*given,
                                     std::vector<std::string> Preparation::*remembered);

/// Numbers are compared as numbers, and words in any case.
class MissingCodes {
 public:
  MissingCodes() = default;
  explicit MissingCodes(const ReadOptions& options);

  [[nodiscard]] bool empty() const { return words_.empty() && numbers_.empty(); }
  [[nodiscard]] bool has_word(std::string_view text) const;
  [[nodiscard]] bool has_number(double value) const { return std::ranges::count(numbers_, value) > 0; }

 private:
  std::vector<std::string> words_;
  std::vector<double> numbers_;
};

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
