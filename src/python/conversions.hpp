// What the parts of bfda._core share.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/filesystem.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/variant.h>
#include <nanobind/stl/vector.h>

#include <bfda/bfda.hpp>

#include "api/job.hpp"
#include "core/options.hpp"

namespace bfda {

namespace nb = nanobind;

using Doubles = nb::ndarray<const double, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
using Integers = nb::ndarray<const std::int64_t, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

template <class T>
nb::object array(std::vector<T> values) {
  auto* held = new std::vector<T>(std::move(values));
  const nb::capsule owner(held, [](void* pointer) noexcept { delete static_cast<std::vector<T>*>(pointer); });
  return nb::cast(nb::ndarray<nb::numpy, T, nb::ndim<1>>(held->data(), {held->size()}, owner));
}

inline nb::object array(std::span<const double> values) {
  return array(std::vector(values.begin(), values.end()));
}

inline nb::tuple arrays(Band band) {
  return nb::make_tuple(array(std::move(band.mean)), array(std::move(band.lower)), array(std::move(band.upper)));
}

/// Runs `work` on a thread of its own without the GIL, while this one handles signals and shows the progress.
/// If `cut_short` is given, a first Ctrl-C while sampling sets it, and asks for the draws so far.
template <class Work>
auto interruptible(const nb::object& show, const Work& work, bool* cut_short = nullptr) {
  Job job(work);
  const auto finished_within = [&](std::chrono::milliseconds patience) {
    const nb::gil_scoped_release released;
    return job.finishes_within(patience);
  };
  try {
    while (!finished_within(std::chrono::milliseconds(50))) {
      try {
        if (PyErr_CheckSignals() != 0) throw nb::python_error();
        if (const auto report = job.take_report(); report && !show.is_none()) std::apply(show, *report);
      } catch (const nb::python_error& error) {
        if (cut_short == nullptr || *cut_short || !job.is_sampling() || !error.matches(PyExc_KeyboardInterrupt)) throw;
        job.end_sampling();
        *cut_short = true;
      }
    }
  } catch (...) {
    job.stop();
    while (!finished_within(std::chrono::seconds(1))) {
    }
    throw;
  }
  return job.take_result();
}

/// Python sets an enumeration by its word.
template <class Owner, class Value>
void bind_field(nb::class_<Owner>& type, const char* name, Value Owner::*field) {
  if constexpr (std::is_enum_v<Value>) {
    type.def_prop_rw(
        name, [field](const Owner& owner) { return name_of(owner.*field); },
        [field, name](Owner& owner, const std::string& word) { owner.*field = parse_choice<Value>(name, word); });
  } else {
    type.def_rw(name, field);
  }
}

void bind_data(nb::module_& module);

}  // namespace bfda
