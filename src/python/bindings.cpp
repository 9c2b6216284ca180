// bfda._core: the public C++ interface as it is. The package around it does the conversions that users expect.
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
#include <future>
#include <mutex>

#include "api/options.hpp"
#include "core/options.hpp"
#include "io/reading/names.hpp"
#include "io/staging.hpp"
#include "io/summary_json.hpp"
#include "io/trained_file.hpp"

namespace nb = nanobind;

namespace bfda {
namespace {

using Doubles = nb::ndarray<const double, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
using Integers = nb::ndarray<const std::int64_t, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

template <class T>
nb::object array(std::vector<T> values) {
  auto* held = new std::vector<T>(std::move(values));
  const nb::capsule owner(held, [](void* pointer) noexcept { delete static_cast<std::vector<T>*>(pointer); });
  return nb::cast(nb::ndarray<nb::numpy, T, nb::ndim<1>>(held->data(), {held->size()}, owner));
}

nb::object array(std::span<const double> values) {
  return array(std::vector(values.begin(), values.end()));
}

nb::tuple arrays(Band band) {
  return nb::make_tuple(array(std::move(band.mean)), array(std::move(band.lower)), array(std::move(band.upper)));
}

/// Runs `work` on a thread of its own without the GIL, while this one handles signals and shows the progress.
template <class Work>
auto interruptible(const nb::object& show, const Work& work) {
  const std::stop_source stop;
  std::mutex mutex;
  std::optional<std::tuple<std::string, double, double>> latest;
  const Control control{[&](const Progress& progress) {
                          const std::lock_guard lock(mutex);
                          latest.emplace(progress.phase, progress.done, progress.total);
                        },
                        stop.get_token()};
  auto result = std::async(std::launch::async, [&] { return work(control); });
  const auto finished_within = [&](std::chrono::milliseconds patience) {
    const nb::gil_scoped_release released;
    return result.wait_for(patience) == std::future_status::ready;
  };
  try {
    while (!finished_within(std::chrono::milliseconds(50))) {
      if (PyErr_CheckSignals() != 0) throw nb::python_error();
      std::unique_lock lock(mutex);
      const auto progress = std::exchange(latest, std::nullopt);
      lock.unlock();
      if (progress && !show.is_none()) std::apply(show, *progress);
    }
  } catch (...) {
    stop.request_stop();
    while (!finished_within(std::chrono::seconds(1))) {
    }
    throw;
  }
  return result.get();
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

void bind_options(nb::module_& module) {
  nb::class_<Interval>(module, "Interval").def(nb::init<double, double>());
  nb::class_<Steps>(module, "Steps").def(nb::init<double, double, double>());
  nb::class_<GammaPrior>(module, "GammaPrior").def(nb::init<double, double>());

  using F = FitOptions;
  nb::class_<F> fitting(module, "FitOptions");
  fitting.def(nb::init<>()).def_rw("threads", &F::threads).def_rw("grid_size", &F::grid_size);
  fitting.def_rw("checkpoint", &F::checkpoint).def_rw("resume", &F::resume);
  bind_field(fitting, "bands", &F::bands);
  for_each_option([&](const char* name, auto field) { bind_field(fitting, name, field); });

  using S = SimulateOptions;
  nb::class_<S> simulating(module, "SimulateOptions");
  simulating.def(nb::init<>())
      .def_rw("n", &S::curves)
      .def_rw("p", &S::points)
      .def_rw("nonstationary", &S::nonstationary)
      .def_rw("sd", &S::sd)
      .def_rw("snr", &S::snr)
      .def_rw("rho", &S::rho)
      .def_rw("nu", &S::nu)
      .def_rw("warp", &S::warp)
      .def_rw("keep", &S::keep)
      .def_rw("domain", &S::domain)
      .def_rw("grid", &S::grid)
      .def_rw("seed", &S::seed);
  bind_field(simulating, "design", &S::design);

  nb::class_<ReadOptions> reading(module, "ReadOptions");
  reading.def(nb::init<>()).def_rw("columns", &ReadOptions::columns).def_rw("part", &ReadOptions::part);
  bind_field(reading, "layout", &ReadOptions::layout);
  bind_field(reading, "decimal", &ReadOptions::decimal);
  bind_field(reading, "date_order", &ReadOptions::date_order);
}

Curves make_curves(const std::vector<std::string>& names, const Integers& codes, const Doubles& times,
                   const Doubles& values, const Doubles& sds, const std::string& format) {
  if (codes.size() != times.size() || codes.size() != values.size() || (sds.size() > 0 && codes.size() != sds.size()))
    throw InputError("the curves, times and values differ in length");
  const nb::gil_scoped_release released;
  CurvesBuilder builder;
  for (const std::string& name : names) builder.add(name, {}, std::span<const double>());
  for (std::size_t j = 0; j < codes.size(); ++j) {
    const std::span<const double> sd = sds.size() > 0 ? std::span(sds.data() + j, 1) : std::span<const double>();
    builder.add(names.at(codes.data()[j]), {times.data() + j, 1}, {values.data() + j, 1}, sd);
  }
  return builder.build({.time_format = parse_choice<TimeFormat>("time format", format)});
}

void bind_data(nb::module_& module) {
  nb::class_<Curves>(module, "Curves")
      .def_prop_ro("names",
                   [](const Curves& curves) {
                     std::vector<std::string> names;
                     for (std::size_t i = 0; i < curves.size(); ++i) names.push_back(curves.name(i));
                     return names;
                   })
      .def_prop_ro("counts",
                   [](const Curves& curves) {
                     std::vector<std::int64_t> counts;
                     for (std::size_t i = 0; i < curves.size(); ++i) counts.push_back(std::ssize(curves.times(i)));
                     return array(std::move(counts));
                   })
      .def_prop_ro("times", [](const Curves& curves) { return array(curves.times()); })
      .def_prop_ro("values", [](const Curves& curves) { return array(curves.values()); })
      .def_prop_ro("time_format", [](const Curves& curves) { return name_of(curves.notes().time_format); });
  nb::class_<Variables>(module, "Variables")
      .def_ro("curves", &Variables::curves)
      .def(nb::init<std::vector<std::string>, std::vector<std::string>, std::vector<double>,
                    std::vector<std::string>>());
  module.def("read_covariates", read_covariates, nb::call_guard<nb::gil_scoped_release>());
  module.def("read_terms", read_terms, nb::call_guard<nb::gil_scoped_release>());
  module.def("read_labels", [](const std::filesystem::path& file) {
    Labels labels = read_labels(file);
    return std::pair(std::move(labels.curves), std::move(labels.labels));
  });
  module.def("make_curves", make_curves);
  module.def("read_curves", [](const std::filesystem::path& file, const ReadOptions& options) {
    return interruptible(nb::none(), [&](const Control& control) { return read_curves(file, options, control); });
  });
  module.def(
      "read_response", [](const std::filesystem::path& file) { return read_response(file); },
      nb::call_guard<nb::gil_scoped_release>());
  module.def(
      "read_variables", [](const std::filesystem::path& file) { return read_variables(file); },
      nb::call_guard<nb::gil_scoped_release>());
  module.def("simulate", [](const SimulateOptions& options) {
    Simulation made = interruptible(nb::none(), [&](const Control& /*control*/) { return simulate(options); });
    return nb::make_tuple(std::move(made.data), array(std::move(made.truth)), array(made.grid), array(made.mean),
                          array(made.covariance));
  });
}

std::optional<Bands> bands_named(const std::string& word) {
  return word.empty() ? std::nullopt : std::optional(parse_choice<Bands>("bands", word));
}

void bind_fit(nb::module_& module) {
  const auto computed = [](auto method) {
    return [method](const Fit& fit) {
      return interruptible(nb::none(), [&](const Control& control) { return (fit.*method)(control); });
    };
  };
  nb::class_<Fit>(module, "Fit")
      .def_prop_ro("data", &Fit::data)
      .def_prop_ro("grid", [](const Fit& fit) { return array(fit.grid()); })
      .def_prop_ro("domain", [](const Fit& fit) { return std::pair(fit.domain().from, fit.domain().to); })
      .def_prop_ro("monitored_times", [](const Fit& fit) { return array(fit.monitored_times()); })
      .def("summary", [](const Fit& fit) { return summary_json(fit.summary(), fit.data().notes().time_format); })
      .def("draws", &Fit::draws)
      .def("mean",
           [](const Fit& fit) {
             return arrays(interruptible(nb::none(), [&](const Control& /*control*/) { return fit.mean(); }));
           })
      .def("covariance", [=](const Fit& fit) { return arrays(computed(&Fit::covariance)(fit)); })
      .def("fitted", [=](const Fit& fit) { return arrays(computed(&Fit::fitted)(fit)); })
      .def("p_values", [=](const Fit& fit) { return array(computed(&Fit::p_values)(fit)); })
      .def("noise",
           [=](const Fit& fit) {
             PointNoise noise = computed(&Fit::noise)(fit);
             return nb::make_tuple(array(std::move(noise.sd)), array(std::move(noise.outlier)));
           })
      .def("check",
           [](const Fit& fit, const Curves& curves, const Variables& covariates) {
             return interruptible(nb::none(),
                                  [&](const Control& control) { return fit.check(curves, covariates, control); });
           })
      .def("effects",
           [](const Fit& fit) {
             nb::list effects;
             for (const Effect& effect : fit.effects())
               effects.append(nb::make_tuple(effect.term, arrays(effect.band), effect.p_value));
             return effects;
           })
      .def("misfit_ranks", [=](const Fit& fit) { return array(computed(&Fit::misfit_ranks)(fit)); })
      .def(
          "predict",
          [](const Fit& fit, const Curves* curves, std::vector<double> times,
             std::optional<std::vector<std::string>> names, int derivative, const Variables* covariates,
             const std::string& bands) {
            PredictOptions options{
                .curves = curves, .derivative = derivative, .covariates = covariates, .bands = bands_named(bands)};
            if (names)
              options.at = {std::move(*names), std::move(times)};
            else
              options.grid = std::move(times);
            return arrays(
                interruptible(nb::none(), [&](const Control& control) { return fit.predict(options, control); }));
          },
          nb::arg("curves").none(), nb::arg("times"), nb::arg("names").none(), nb::arg("derivative"),
          nb::arg("covariates").none() = nb::none(), nb::arg("bands") = "")
      .def("save", [](const Fit& fit, const std::filesystem::path& directory, bool csv, bool report, bool mat,
                      std::vector<std::filesystem::path> protect) {
        interruptible(nb::none(), [&](const Control& control) {
          return fit.save(directory, {csv, report, mat, protect}, control);
        });
      });
  module.def("load", &Fit::load, nb::call_guard<nb::gil_scoped_release>());
  module.def(
      "fit",
      [](const Curves& data, const FitOptions& options, const nb::object& show) {
        return interruptible(show, [&](const Control& control) { return fit(data, options, control); });
      },
      nb::arg("data"), nb::arg("options"), nb::arg("show").none());
}

void bind_analysis(nb::module_& module) {
  module.def(
      "fpca",
      [](const Fit& fit, std::optional<int> count, double explained, const Curves& curves, const Variables* covariates,
         const std::string& bands) {
        Components found = interruptible(nb::none(), [&](const Control& control) {
          return fpca(fit, {count, explained, bands_named(bands), covariates}, &curves, control);
        });
        return nb::make_tuple(arrays(found.eigenvalues), array(found.explained), arrays(found.eigenfunctions),
                              arrays(std::move(found.scores)));
      },
      nb::arg("fit"), nb::arg("components").none(), nb::arg("explained"), nb::arg("curves"),
      nb::arg("covariates").none(), nb::arg("bands"));
  nb::class_<Regression>(module, "Regression")
      .def_prop_ro("time_format", [](const Regression& result) { return name_of(result.time_format); })
      .def("summary", [](const Regression& result) { return summary_json(result); })
      .def("terms",
           [](const Regression& result) {
             nb::list terms;
             for (const Term& term : result.terms)
               terms.append(nb::make_tuple(term.name, array(term.times), arrays(term.band)));
             return terms;
           })
      .def("fitted",
           [](const Regression& result) {
             return nb::make_tuple(result.points.curves, array(result.points.times), array(result.observed),
                                   arrays(result.fitted), arrays(result.new_response));
           })
      .def_prop_ro("trained", [](const Regression& result) { return *result.trained; })
      .def(
          "save",
          [](const Regression& result, const std::filesystem::path& directory,
             const std::vector<std::filesystem::path>& protect) { save(result, directory, protect); },
          nb::call_guard<nb::gil_scoped_release>());
  module.def("regress", [](const nb::object& response, const nb::dict& predictors, const Variables& covariates,
                           double level, std::uint64_t seed, int threads, const std::string& model,
                           const std::string& bands) {
    RegressionData data{.covariates = covariates};
    if (nb::isinstance<Curves>(response))
      data.response = nb::cast<const Curves&>(response);
    else
      data.response = nb::cast<const Variables&>(response);
    for (const auto& [name, curves] : predictors) {
      if (nb::isinstance<Fit>(curves))
        data.predictors.push_back({nb::cast<std::string>(name), nb::cast<const Fit&>(curves)});
      else
        data.predictors.push_back({nb::cast<std::string>(name), nb::cast<const Curves&>(curves)});
    }
    return interruptible(nb::none(), [&](const Control& control) {
      return regress(
          std::move(data),
          {level, seed, threads, parse_choice<RegressionModel>("model", model), parse_choice<Bands>("bands", bands)},
          control);
    });
  });
}

void bind_classification(nb::module_& module) {
  nb::class_<Classification>(module, "Classification")
      .def_ro("classes", &Classification::classes)
      .def_ro("curves", &Classification::curves)
      .def_prop_ro("probabilities", [](const Classification& result) { return array(result.probabilities); })
      .def_prop_ro("trained", [](const Classification& result) { return *result.trained; })
      .def("summary", [](const Classification& result) { return summary_json(result); })
      .def(
          "save",
          [](const Classification& result, const std::filesystem::path& directory,
             const std::vector<std::filesystem::path>& protect) { save(result, directory, protect); },
          nb::call_guard<nb::gil_scoped_release>());
  module.def("classify", [](const nb::object& source, std::vector<std::string> names, std::vector<std::string> labels,
                            std::uint64_t seed, int threads) {
    using Source = std::variant<Fit, Curves>;
    Source curves =
        nb::isinstance<Fit>(source) ? Source(nb::cast<const Fit&>(source)) : Source(nb::cast<const Curves&>(source));
    return interruptible(nb::none(), [&](const Control& control) {
      return classify(std::move(curves), {std::move(names), std::move(labels)}, {seed, threads}, control);
    });
  });
  nb::class_<TrainedModel>(module, "TrainedModel")
      .def(
          "save",
          [](const TrainedModel& model, const std::filesystem::path& directory) {
            Staging staging(directory);
            write_trained(model, staging);
            staging.publish();
          },
          nb::call_guard<nb::gil_scoped_release>())
      .def("apply", [](const TrainedModel& model, const std::vector<Curves>& predictors, const Variables& covariates) {
        return interruptible(
            nb::none(), [&](const Control& control) { return apply_model(model, predictors, covariates, control); });
      });
  module.def("load_model", load_model, nb::call_guard<nb::gil_scoped_release>());
}

}  // namespace
}  // namespace bfda

NB_MODULE(_core, module) {  // NOLINT(performance-unnecessary-value-param)
  nb::set_leak_warnings(false);
  nb::register_exception_translator([](const std::exception_ptr& thrown, void* /*payload*/) {
    try {
      std::rethrow_exception(thrown);
    } catch (const bfda::InputError& error) {
      PyErr_SetString(PyExc_ValueError, error.what());
    }
  });
  module.attr("version") = bfda::version();
  module.def("role_strengths", [](const std::vector<std::string>& headings) {
    std::vector<std::array<int, 3>> strengths;
    for (const std::string& heading : headings) {
      using bfda::Role;
      strengths.push_back({role_strength(heading, Role::curve), role_strength(heading, Role::time),
                           role_strength(heading, Role::value)});
    }
    return strengths;
  });
  module.def("names_errors", bfda::names_errors);
  bfda::bind_options(module);
  bfda::bind_data(module);
  bfda::bind_fit(module);
  bfda::bind_analysis(module);
  bfda::bind_classification(module);
}
