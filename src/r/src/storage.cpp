// The command line's folders, which also carry an object from one R process to another.
#include "conversions.hpp"
#include "io/trained_file.hpp"

namespace bfda::r {
namespace {

/// `kinds` has any of csv, report, nc and mat, and counts for a fit alone.
cpp11::sexp save_object(SEXP pointer, SEXP folder, SEXP kinds, SEXP input) {
  const Object& object = object_at(pointer);
  const std::filesystem::path directory = path_of(folder);
  const Words wanted = words_of(kinds);
  const auto has = [&](const char* kind) { return std::count(wanted.begin(), wanted.end(), kind) > 0; };
  SaveOptions options{.csv = has("csv"), .report = has("report"), .mat = has("mat"), .nc = has("nc")};
  for (const cpp11::r_string file : cpp11::strings(input)) options.protect.push_back(path_of(cpp11::as_sexp(file)));
  interruptible([&](const Control& control) {
    if (const auto* fit = std::get_if<Fit>(&object))
      fit->save(directory, options, control);
    else if (const auto* regression = std::get_if<Regression>(&object))
      save(*regression, directory, options.protect);
    else
      save(std::get<Classification>(object), directory, options.protect);
  });
  return R_NilValue;
}

cpp11::sexp load_object(SEXP folder, SEXP given) {
  const std::filesystem::path path = path_of(folder);
  const int threads = fit_options(given).threads;
  return hold(interruptible([&](const Control& control) -> Object {
    if (std::error_code missing; !std::filesystem::exists(path / kTrainedName, missing))
      return Fit::load(path, threads);
    return std::visit([](auto result) -> Object { return result; }, load_result(path, threads, control));
  }));
}

/// Empty for a pointer that went through serialisation.
cpp11::sexp object_kind(SEXP pointer) {
  constexpr std::array kKinds{"curves", "fit", "regression", "classification"};
  return cpp11::as_sexp(R_ExternalPtrAddr(pointer) == nullptr ? "" : kKinds.at(object_at(pointer).index()));
}

}  // namespace

Entries storage_entries() {
  return {entry<save_object>("save_object"), entry<load_object>("load_object"), entry<object_kind>("object_kind")};
}

}  // namespace bfda::r
