// bfda._core: the public C++ interface as it is. The package around it does the conversions that users expect.
#include <omp.h>
#include <pthread.h>

#include "api/options.hpp"
#include "core/options.hpp"
#include "io/reading/names.hpp"
#include "io/staging.hpp"
#include "io/summary_json.hpp"
#include "io/trained_file.hpp"
#include "python/conversions.hpp"

namespace bfda {
namespace {

void bind_options(nb::module_& module) {
  nb::class_<Interval>(module, "Interval").def(nb::init<double, double>());
  nb::class_<Steps>(module, "Steps").def(nb::init<double, double, double>());
  nb::class_<GammaPrior>(module, "GammaPrior").def(nb::init<double, double>());

  nb::class_<FitOptions> fitting(module, "FitOptions");
  fitting.def(nb::init<>());
  for_each_fit_keyword([&](const char* name, auto field) { bind_field(fitting, name, field); });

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
}

std::optional<Bands> bands_named(const std::string& word) {
  return word.empty() ? std::nullopt : std::optional(parse_choice<Bands>("bands", word));
}

/// For work that may use the fit's GPU.
auto on_device(const Fit& fit, const auto& work) {
  auto result = interruptible(nb::none(), work);
  for (const std::string& warning : fit.take_device_warnings()) {
    if (PyErr_WarnEx(PyExc_UserWarning, warning.c_str(), 2) != 0) throw nb::python_error();
  }
  return result;
}

nb::tuple test_tuple(const FunctionTest& test) {
  nb::list times;
  for (const auto& [from, to] : test.times) times.append(nb::make_tuple(from, to));
  return nb::make_tuple(test.term, test.p_value, times);
}

nb::tuple comparison_lists(const Fit& fit) {
  const Comparisons found = interruptible(nb::none(), [&](const Control& /*control*/) { return fit.comparisons(); });
  nb::list anova, groups, contrasts;
  for (const FunctionTest& test : found.anova) anova.append(test_tuple(test));
  for (const GroupMean& group : found.groups)
    groups.append(nb::make_tuple(group.term, group.level, arrays(group.band)));
  for (const Contrast& own : found.contrasts)
    contrasts.append(nb::make_tuple(own.name, arrays(own.band), test_tuple(own.test)));
  return nb::make_tuple(anova, groups, contrasts);
}

void bind_fit(nb::module_& module) {
  const auto computed = [](auto method) {
    return [method](const Fit& fit) {
      return on_device(fit, [&](const Control& control) { return (fit.*method)(control); });
    };
  };
  nb::class_<Fit>(module, "Fit")
      .def_prop_ro("data", &Fit::data)
      .def_prop_ro("grid", [](const Fit& fit) { return array(fit.grid()); })
      .def_prop_ro("domain", [](const Fit& fit) { return std::pair(fit.domain().from, fit.domain().to); })
      .def_prop_ro("monitored_times", [](const Fit& fit) { return array(fit.monitored_times()); })
      .def("summary", [](const Fit& fit) { return summary_json(fit.summary(), fit.data().notes()); })
      .def("draws", &Fit::draws)
      .def("mean",
           [](const Fit& fit) {
             return arrays(interruptible(nb::none(), [&](const Control& /*control*/) { return fit.mean(); }));
           })
      .def("average",
           [](const Fit& fit) {
             return arrays(interruptible(nb::none(), [&](const Control& /*control*/) { return fit.average(); }));
           })
      .def("covariance",
           [](const Fit& fit, const std::string& part) {
             return arrays(on_device(fit, [&](const Control& control) {
               return fit.covariance_part(parse_choice<CovariancePart>("part", part), control);
             }));
           })
      .def("subjects", &Fit::subjects)
      .def("subject_curves", [=](const Fit& fit) { return arrays(computed(&Fit::subject_curves)(fit)); })
      .def("comparisons", comparison_lists)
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
      .def("check_derivative", &Fit::check_derivative)
      .def("effects",
           [](const Fit& fit) {
             nb::list effects;
             for (const Effect& effect : fit.effects())
               effects.append(nb::make_tuple(effect.term, arrays(effect.band), test_tuple(effect.test())));
             return effects;
           })
      .def("misfit_ranks", [=](const Fit& fit) { return array(computed(&Fit::misfit_ranks)(fit)); })
      .def(
          "predict",
          [](const Fit& fit, const Curves* curves, std::vector<double> times,
             std::optional<std::vector<std::string>> names, int derivative, const Variables* covariates,
             const std::string& bands, bool link_scale) {
            PredictOptions options{.curves = curves,
                                   .derivative = derivative,
                                   .covariates = covariates,
                                   .bands = bands_named(bands),
                                   .link_scale = link_scale};
            if (names)
              options.at = {std::move(*names), std::move(times)};
            else
              options.grid = std::move(times);
            return arrays(on_device(fit, [&](const Control& control) { return fit.predict(options, control); }));
          },
          nb::arg("curves").none(), nb::arg("times"), nb::arg("names").none(), nb::arg("derivative"),
          nb::arg("covariates").none() = nb::none(), nb::arg("bands") = "", nb::arg("link_scale") = false)
      .def("save", [](const Fit& fit, const std::filesystem::path& directory, bool csv, bool report, bool mat, bool nc,
                      std::vector<std::filesystem::path> protect) {
        on_device(fit, [&](const Control& control) {
          return fit.save(directory, {.csv = csv, .report = report, .mat = mat, .protect = protect, .nc = nc}, control);
        });
      });
  module.def("load", &Fit::load, nb::call_guard<nb::gil_scoped_release>());
  module.def(
      "fit",
      [](const Curves& data, const FitOptions& options, const nb::object& show) {
        bool cut_short = false;
        std::optional<Fit> result;
        try {
          result = interruptible(
              show, [&](const Control& control) { return fit(data, options, control); }, &cut_short);
        } catch (const Interrupted&) {
          if (!cut_short) throw;
        }
        return std::pair(std::move(result), cut_short);
      },
      nb::arg("data"), nb::arg("options"), nb::arg("show").none());
}

void bind_analysis(nb::module_& module) {
  module.def(
      "fpca",
      [](const Fit& fit, std::optional<int> count, double explained, const Curves* curves, const Variables* covariates,
         const std::string& bands, const std::string& part) {
        Components found = interruptible(nb::none(), [&](const Control& control) {
          return fpca(fit,
                      {count, explained, bands_named(bands), covariates, parse_choice<CovariancePart>("part", part)},
                      curves, control);
        });
        return nb::make_tuple(arrays(found.eigenvalues), array(found.explained), arrays(found.eigenfunctions),
                              found.curves, arrays(std::move(found.scores)));
      },
      nb::arg("fit"), nb::arg("components").none(), nb::arg("explained"), nb::arg("curves").none(),
      nb::arg("covariates").none(), nb::arg("bands"), nb::arg("part"));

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
      .def("tests",
           [](const Regression& result) {
             nb::list tests;
             for (const TermTest& test : result.tests) tests.append(nb::make_tuple(test.term, test.p_value));
             return tests;
           })
      .def_ro("why_untested", &Regression::why_untested)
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
                           const std::string& bands, const std::string& subject) {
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
      return regress(std::move(data),
                     {level, seed, threads, parse_choice<RegressionModel>("model", model),
                      parse_choice<Bands>("bands", bands), subject},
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
  module.def("classify",
             [](const nb::object& source, const Labels& labels, std::uint64_t seed, int threads,
                const std::string& subject, const Variables& covariates, const std::vector<std::string>& terms) {
               using Source = std::variant<Fit, Curves>;
               Source curves = nb::isinstance<Fit>(source) ? Source(nb::cast<const Fit&>(source))
                                                           : Source(nb::cast<const Curves&>(source));
               return interruptible(nb::none(), [&](const Control& control) {
                 return classify(std::move(curves), labels, {seed, threads, subject, covariates, terms}, control);
               });
             });
  nb::class_<TrainedModel>(module, "TrainedModel")
      .def_prop_ro("covariates", [](const TrainedModel& model) { return model.data.covariates; })
      .def_prop_ro("fits",
                   [](const TrainedModel& model) {
                     std::vector<Fit> fits;
                     for (const Predictor& predictor : model.data.predictors)
                       fits.push_back(std::get<Fit>(predictor.curves));
                     return fits;
                   })
      .def(
          "save",
          [](const TrainedModel& model, const std::filesystem::path& directory) {
            Staging staging(OutputKind::model, directory);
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
  namespace nb = nanobind;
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
  module.def("unit_of_heading", [](const std::string& heading) { return bfda::unit_of_heading(heading).name; });
  // A child has none of OpenMP's threads, and would wait for them for ever unless they end before the fork.
  pthread_atfork([] { omp_pause_resource_all(omp_pause_soft); }, nullptr, nullptr);
  bfda::bind_options(module);
  bfda::bind_data(module);
  bfda::bind_fit(module);
  bfda::bind_analysis(module);
  bfda::bind_classification(module);
}
