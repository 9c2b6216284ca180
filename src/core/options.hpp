#pragma once

#include <array>
#include <bfda/options.hpp>
#include <bfda/read.hpp>
#include <bfda/simulate.hpp>
#include <span>
#include <string_view>

#include "core/limits.hpp"

namespace bfda {

/// Each throws InputError, naming the flag, for what is senseless whatever the data.
void require_count(std::string_view flag, std::optional<int> value, int least, int most);
void require_above(std::string_view flag, std::optional<double> value, double bound, double most = kMaxMagnitude);
void require_finite(std::string_view flag, std::span<const double> values);
void require_grid(std::string_view flag, const std::vector<double>& times, std::size_t least, std::size_t most);
void require_domain(const Interval& domain);
void validate(const SimulateOptions& options);
void validate_threads(int threads);
void validate_level(double level);

/// The words for an enumeration's values, in their order.
template <class Choice>
constexpr std::nullptr_t kWords{};
template <>
inline constexpr std::array kWords<Method>{"auto", "bhm", "babf", "bgp", "bfpca", "css", "pace"};
template <>
inline constexpr std::array kWords<Arithmetic>{"auto", "double", "mixed"};
template <>
inline constexpr std::array kWords<PriorRecipe>{"auto", "toolbox"};
template <>
inline constexpr std::array kWords<KernelFamily>{"auto", "matern", "empirical"};
template <>
inline constexpr std::array kWords<Sampling>{"auto", "full", "leading"};
template <>
inline constexpr std::array kWords<Stepping>{"auto", "gibbs", "stand-in", "hamiltonian"};
template <>
inline constexpr std::array kWords<Bands>{"pointwise", "simultaneous"};
template <>
inline constexpr std::array kWords<CovariancePart>{"total", "between", "within"};
template <>
inline constexpr std::array kWords<RegressionModel>{"linear", "gp"};
template <>
inline constexpr std::array kWords<PilotMethod>{"pace", "css"};
template <>
inline constexpr std::array kWords<Family>{"normal", "lognormal", "binary", "poisson", "negative-binomial"};
template <>
inline constexpr std::array kWords<TimeFormat>{"number", "date", "date-time"};
template <>
inline constexpr std::array kWords<Layout>{"auto", "long", "wide", "wide-columns", "pairs"};
template <>
inline constexpr std::array kWords<CurveNames>{"named", "rows", "files"};
template <>
inline constexpr std::array kWords<Alignment>{"none", "start"};
template <>
inline constexpr std::array kWords<CellKind>{"empty", "text", "number", "date", "duration"};
template <>
inline constexpr std::array kWords<DecimalMark>{"auto", "point", "comma"};
template <>
inline constexpr std::array kWords<DateOrder>{"auto", "dmy", "mdy"};
template <>
inline constexpr std::array kWords<Design>{"common", "sparse", "random"};

template <class Choice>
const char* name_of(Choice choice) {
  return kWords<Choice>.at(static_cast<std::size_t>(choice));
}

/// Throws InputError, naming the flag and its choices, if `word` is none of them.
std::size_t choice_index(std::string_view flag, std::string_view word, std::span<const char* const> names);

template <class Choice>
Choice parse_choice(std::string_view flag, std::string_view word) {
  return static_cast<Choice>(choice_index(flag, word, kWords<Choice>));
}

}  // namespace bfda
