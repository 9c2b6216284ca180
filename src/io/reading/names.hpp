// What the names of columns say.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "io/reading/spelling.hpp"

namespace bfda {

enum class Role { curve, time, value };

/// How surely a heading names that role: 3 for our own name, 2 and 1 for usual ones, 0 for no sign of it.
int role_strength(std::string_view heading, Role role);

/// Whether a heading is a usual one for standard deviations or standard errors.
bool names_errors(std::string_view heading);

/// Whether it is a usual one for what an instrument notes beside its readings.
bool names_conditions(std::string_view heading);

/// In lower case.
std::string first_word(std::string_view heading);

/// The unit in a heading such as "Time (min)" or "age_years".
TimeUnit unit_of_heading(std::string_view heading);

/// "A1" and "B12" have one shape.
std::string shape_of(std::string_view name);

/// In quotes if a shell needs them.
std::string flag_value(const std::string& text);

/// What R and pandas call the column of row numbers.
bool is_index_name(std::string_view heading);

/// The column that `word` names, in any case, or counts from 1.
std::optional<std::size_t> find_column(std::span<const std::string> header, std::size_t width, std::string_view word);

/// The same, but throws InputError, naming `flag`, if there is none.
std::size_t named_column(std::span<const std::string> header, std::size_t width, std::string_view word,
                         std::string_view flag);

/// A heading such as "X3", "day_7" or "850 nm": a number with a label.
struct Labelled {
  std::string label;
  std::string number;
};
std::optional<Labelled> split_label(std::string_view heading);

/// A curve's name as the user meant it.
std::string curve_name(std::string_view cell);

}  // namespace bfda
