// What the parts of the R binding share. R's own functions are called on R's thread alone.
#pragma once

#include <bfda/bfda.hpp>
#include <cpp11.hpp>
#include <cpp11/declarations.hpp>

#include "api/job.hpp"
#include "core/options.hpp"
#include "core/text.hpp"

#include <R_ext/Rdynload.h>

namespace bfda::r {

using cpp11::literals::operator""_nm;
using List = cpp11::writable::list;
using Words = std::vector<std::string>;
using Entries = std::vector<R_CallMethodDef>;

inline std::span<const double> span_of(SEXP numbers) {
  if (TYPEOF(numbers) != REALSXP) throw Error("the R package passed no vector of doubles");
  return {cpp11::safe[REAL](numbers), static_cast<std::size_t>(Rf_xlength(numbers))};
}

inline std::vector<double> vector_of(SEXP numbers) {
  const std::span<const double> values = span_of(numbers);
  return {values.begin(), values.end()};
}

inline Words words_of(SEXP strings) {
  Words words;
  for (const cpp11::r_string word : cpp11::strings(strings)) words.push_back(word);
  return words;
}

inline cpp11::sexp numbers(std::span<const double> values) {
  cpp11::sexp result = cpp11::safe[Rf_allocVector](REALSXP, std::ssize(values));
  std::copy(values.begin(), values.end(), REAL(result));
  return result;
}

inline cpp11::sexp columns(const Band& band) {
  return static_cast<SEXP>(
      List({"mean"_nm = numbers(band.mean), "lower"_nm = numbers(band.lower), "upper"_nm = numbers(band.upper)}));
}

/// From a list of curves, names, values and baselines.
/// A list of columns, each with its `column`, `curves` and `groups`.
inline std::vector<Grouping> groupings_of(SEXP given) {
  std::vector<Grouping> groupings;
  if (given == R_NilValue) return groupings;
  for (const cpp11::list parts : cpp11::list(given))
    groupings.push_back({words_of(parts["column"]).at(0), words_of(parts["curves"]), words_of(parts["groups"])});
  return groupings;
}

inline Variables variables_of(SEXP given) {
  if (given == R_NilValue) return {};
  const cpp11::list parts(given);
  return {words_of(parts["curves"]), words_of(parts["names"]), vector_of(parts["values"]), words_of(parts["baselines"]),
          groupings_of(parts["groupings"])};
}

inline std::optional<Bands> bands_of(SEXP word) {
  if (word == R_NilValue) return std::nullopt;
  return parse_choice<Bands>("--bands", cpp11::as_cpp<std::string>(word));
}

/// Paths are bytes in the system's own encoding.
inline std::filesystem::path path_of(SEXP name) {
  return cpp11::safe[Rf_translateChar](cpp11::strings(name).at(0));
}

/// All that R holds by a pointer.
using Object = std::variant<Curves, Fit, Regression, Classification>;

inline cpp11::sexp hold(Object object) {
  return static_cast<SEXP>(cpp11::external_pointer<Object>(new Object(std::move(object))));
}

inline const Object& object_at(SEXP pointer) {
  const Object* object = cpp11::external_pointer<Object>(pointer).get();
  if (object == nullptr) throw Error("the R package passed a pointer from another process");
  return *object;
}

inline const Fit& fit_at(SEXP pointer) {
  return std::get<Fit>(object_at(pointer));
}

/// Those of a fit too.
inline const Curves& curves_at(SEXP pointer) {
  const Fit* fit = std::get_if<Fit>(&object_at(pointer));
  return fit != nullptr ? fit->data() : std::get<Curves>(object_at(pointer));
}

/// Runs `work` on a thread of its own, while R's thread waits for an interrupt and passes the progress to `show`.
/// OpenMP's threads end with that thread, so a forked child, which would wait for them for ever, finds none.
auto interruptible(const auto& work, SEXP show = R_NilValue) {
  Job job(work);
  while (!job.finishes_within(std::chrono::milliseconds(50))) {
    cpp11::check_user_interrupt();
    if (const auto report = job.take_report(); report && show != R_NilValue) std::apply(cpp11::function(show), *report);
  }
  return job.take_result();
}

/// Sets each option that the named list holds. Throws InputError for an unknown name, or a value of the wrong kind.
FitOptions fit_options(SEXP given);
ReadOptions reading_options(SEXP given);

/// Returns an InputError as its message, of the class "bfda_refusal", for R to raise as a condition of its own.
template <auto kFunction, class... Arguments>
SEXP call(Arguments... arguments) {
  BEGIN_CPP11
  try {
    return kFunction(arguments...);
  } catch (const InputError& error) {
    cpp11::sexp message = cpp11::as_sexp(error.what());
    message.attr("class") = "bfda_refusal";
    return message;
  }
  END_CPP11
}

template <auto kFunction>
R_CallMethodDef entry(const char* name) {
  return [name]<class... Arguments>(cpp11::sexp (*)(Arguments...)) {
    const auto plain = reinterpret_cast<void (*)()>(&call<kFunction, Arguments...>);
    return R_CallMethodDef{name, reinterpret_cast<DL_FUNC>(plain), sizeof...(Arguments)};
  }(kFunction);
}

Entries curve_entries();
Entries fit_entries();
Entries analysis_entries();
Entries storage_entries();

}  // namespace bfda::r
