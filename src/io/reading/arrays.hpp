// The arrays of MATLAB and NumPy files.
#pragma once

#include <map>

#include "io/reading/sheet.hpp"

namespace bfda {

/// Of up to two dimensions, row by row.
struct Array {
  std::size_t rows = 0;
  std::size_t columns = 0;
  std::vector<double> values;
  CellKind kind = CellKind::number;
  std::vector<std::string> words;  // texts, or the digits of integers that a double cannot hold

  [[nodiscard]] bool is_vector() const { return rows == 1 || columns == 1; }
  [[nodiscard]] Field at(std::size_t index) const;

  /// The values must have their size by then.
  template <class Number>
  void set(std::size_t index, Number number) {
    values[index] = static_cast<double>(number);
    if constexpr (std::is_integral_v<Number> && sizeof(Number) == 8) {
      if (std::abs(values[index]) < 0x1p53) return;
      words.resize(values.size());
      words[index] = std::to_string(number);
    }
  }
};

Array array_of_words(std::vector<std::string> words);

using NamedArrays = std::map<std::string, Array>;

/// Nothing for one of objects or records, or of more dimensions, and then `fault` says which.
std::optional<Array> parse_npy(std::string_view bytes, std::string& fault);

/// A matrix of curves, with vectors of times and names if any fit, or vectors named like a long table's columns.
/// `usual` is the layout of a matrix that gives no sign of its own.
Sheet sheet_of_arrays(NamedArrays arrays, const ReadOptions& options, Layout usual, std::string_view kind);

/// The vector of as many different names as there are curves, if there is one.
const Array* find_names(const NamedArrays& arrays, std::size_t curves);

Sheet long_sheet(Array curves, Array times, Array values);

}  // namespace bfda
