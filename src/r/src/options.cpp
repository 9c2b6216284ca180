// R's named lists into the library's options.
#include "api/options.hpp"

#include <cmath>

#include "conversions.hpp"
#include "io/summary_json.hpp"

namespace bfda::r {
namespace {

std::vector<double> numbers_for(const std::string& name, SEXP given, R_xlen_t count = 0) {
  if (TYPEOF(given) != REALSXP || (count > 0 && Rf_xlength(given) != count))
    reject("`{}` must be {}", name,
           count == 1  ? "one number"
           : count > 0 ? fmt::format("{} numbers", count)
                       : "numbers");
  return vector_of(given);
}

std::string word_for(const std::string& name, SEXP given) {
  if (TYPEOF(given) != STRSXP || Rf_xlength(given) != 1) reject("`{}` must be one string", name);
  return words_of(given)[0];
}

template <class Value>
Value value_for(const std::string& name, SEXP given) {
  if constexpr (requires(Value value) { value.has_value(); }) {
    return value_for<typename Value::value_type>(name, given);
  } else if constexpr (std::is_enum_v<Value>) {
    return parse_choice<Value>("`" + name + "`", word_for(name, given));
  } else if constexpr (std::is_same_v<Value, bool>) {
    if (TYPEOF(given) != LGLSXP || Rf_xlength(given) != 1 || LOGICAL(given)[0] == NA_LOGICAL)
      reject("`{}` must be TRUE or FALSE", name);
    return LOGICAL(given)[0] != 0;
  } else if constexpr (std::is_integral_v<Value>) {
    const double number = numbers_for(name, given, 1)[0];
    const double most = std::min(static_cast<double>(std::numeric_limits<Value>::max()), 0x1p53);
    if (!(number >= 0 && number <= most) || number != std::floor(number))
      reject("`{}` must be a whole number from 0 to {:.0f}, not {}", name, most, number);
    return static_cast<Value>(number);
  } else if constexpr (std::is_same_v<Value, double>) {
    return numbers_for(name, given, 1)[0];
  } else if constexpr (std::is_same_v<Value, std::vector<double>>) {
    return numbers_for(name, given);
  } else if constexpr (std::is_same_v<Value, Steps>) {
    const std::vector<double> parts = numbers_for(name, given, 3);
    return {parts[0], parts[1], parts[2]};
  } else if constexpr (std::is_same_v<Value, Interval> || std::is_same_v<Value, GammaPrior>) {
    const std::vector<double> parts = numbers_for(name, given, 2);
    return {parts[0], parts[1]};
  } else if constexpr (std::is_same_v<Value, Variables>) {
    return variables_of(given);
  } else if constexpr (std::is_same_v<Value, Preparation>) {
    return parse_preparation(word_for(name, given));
  } else if constexpr (std::is_same_v<Value, Words>) {
    return words_of(given);
  } else {
    return word_for(name, given);
  }
}

template <class Options>
Options options_from(SEXP given, const auto& for_each_keyword) {
  const cpp11::list values(given);
  Options options;
  for (R_xlen_t i = 0; i < values.size(); ++i) {
    const std::string name = cpp11::r_string(values.names()[i]);
    bool known = false;
    for_each_keyword([&]<class Value>(const char* keyword, Value Options::*field) {
      if (name != keyword) return;
      known = true;
      if (values[i] != R_NilValue) options.*field = value_for<Value>(name, values[i]);
    });
    if (!known) reject("there is no argument `{}`: see ?bfda", name);
  }
  return options;
}

}  // namespace

FitOptions fit_options(SEXP given) {
  return options_from<FitOptions>(given, [](const auto& use) { for_each_fit_keyword(use); });
}

ReadOptions reading_options(SEXP given) {
  return options_from<ReadOptions>(given, [](const auto& use) {
    for_each_reading_keyword(use);
    use("remembered", &ReadOptions::remembered);
  });
}

}  // namespace bfda::r
