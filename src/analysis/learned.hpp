#pragma once

// What a regression or a classifier has learned, in the form that `model.nc` stores.

#include <bfda/analysis.hpp>
#include <map>

#include "core/numerics.hpp"

namespace bfda {

/// Named arrays. The functions that read them throw InputError for one that is absent or has another shape.
struct Learned {
  static constexpr Index kAny = -1;

  std::string fingerprint;  // of what they were learned from
  std::map<std::string, Matrix> numbers;
  std::map<std::string, std::vector<std::string>> texts;

  void put(const std::string& name, Matrix values) { numbers[name] = std::move(values); }
  void put_number(const std::string& name, double value) { put(name, Matrix::Constant(1, 1, value)); }
  [[nodiscard]] const Matrix& matrix(const std::string& name, Index rows = kAny, Index columns = kAny) const;
  [[nodiscard]] Vector vector(const std::string& name, Index size = kAny) const { return matrix(name, size, 1); }
  [[nodiscard]] double number(const std::string& name) const { return matrix(name, 1, 1)(0); }
  /// A whole number from 0 to `most`.
  [[nodiscard]] Index count(const std::string& name, Index most) const;
};

/// All of a result but its rows for the curves.
void keep_summary(const Regression& result, Learned& learned);
void keep_summary(const Classification& result, Learned& learned);
void restore_summary(const Learned& learned, Regression& result);
void restore_summary(const Learned& learned, Classification& result);

/// The rest of the training's result: its rows, and its warnings with those about the data.
void keep_rows(const Regression& result, Learned& learned);
void keep_rows(const Classification& result, Learned& learned);
void restore_rows(const Learned& learned, Regression& result);
void restore_rows(const Learned& learned, Classification& result);

}  // namespace bfda
