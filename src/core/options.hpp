#pragma once

#include <array>
#include <bfda/options.hpp>
#include <bfda/read.hpp>
#include <bfda/simulate.hpp>
#include <span>
#include <string_view>

namespace bfda {

/// Throws InputError for what is senseless whatever the data.
void validate(const FitOptions& options);
void validate(const SimulateOptions& options);
void validate_threads(int threads);
void validate_level(double level);

/// The words for an enumeration's values, in their order.
template <class Choice>
struct ChoiceNames;

template <>
struct ChoiceNames<Method> {
  static constexpr std::array kNames{"auto", "bhm", "babf", "bgp", "bfpca", "css", "pace"};
};
template <>
struct ChoiceNames<Arithmetic> {
  static constexpr std::array kNames{"auto", "double", "mixed"};
};
template <>
struct ChoiceNames<PriorRecipe> {
  static constexpr std::array kNames{"auto", "toolbox"};
};
template <>
struct ChoiceNames<KernelFamily> {
  static constexpr std::array kNames{"auto", "matern", "empirical"};
};
template <>
struct ChoiceNames<PilotMethod> {
  static constexpr std::array kNames{"pace", "css"};
};
template <>
struct ChoiceNames<TimeFormat> {
  static constexpr std::array kNames{"number", "date", "date-time"};
};
template <>
struct ChoiceNames<Layout> {
  static constexpr std::array kNames{"auto", "long", "wide", "wide-columns"};
};
template <>
struct ChoiceNames<DecimalMark> {
  static constexpr std::array kNames{"auto", "point", "comma"};
};
template <>
struct ChoiceNames<DateOrder> {
  static constexpr std::array kNames{"auto", "dmy", "mdy"};
};
template <>
struct ChoiceNames<Design> {
  static constexpr std::array kNames{"common", "sparse", "random"};
};

template <class Choice>
const char* name_of(Choice choice) {
  return ChoiceNames<Choice>::kNames.at(static_cast<std::size_t>(choice));
}

/// Throws InputError, naming the flag and its choices, if `word` is none of them.
std::size_t choice_index(std::string_view flag, std::string_view word, std::span<const char* const> names);

template <class Choice>
Choice parse_choice(std::string_view flag, std::string_view word) {
  return static_cast<Choice>(choice_index(flag, word, ChoiceNames<Choice>::kNames));
}

}  // namespace bfda
