#include <map>
#include <set>

#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "common/parallel.hpp"
#include "core/options.hpp"
#include "core/text.hpp"
#include "io/tables.hpp"
#include "io/trained_file.hpp"

namespace bfda::cli {
namespace {

namespace fs = std::filesystem;

bool is_fit(const fs::path& path) {
  std::error_code missing;
  return fs::is_directory(path, missing) || path.extension() == ".nc";
}

/// The file's stem or the directory's name, with a number if that is taken.
std::string term_name(const fs::path& argument, std::set<std::string>& taken) {
  fs::path path = fs::absolute(argument).lexically_normal();
  if (!path.has_filename() || path.filename() == "fit.nc") path = path.parent_path();
  if (path.extension() == ".gz") path = path.stem();
  const std::string stem = is_fit(argument) ? path.filename() : path.stem();
  std::string name = stem;
  for (int copy = 2; !taken.insert(name).second; ++copy) name = fmt::format("{}_{}", stem, copy);
  return name;
}

Curves read_described(const std::vector<std::string>& files, const ReadOptions& options, Console& console) {
  Curves curves = read_files(std::vector<fs::path>(files.begin(), files.end()), options, console.control());
  console.describe(files, curves.notes());
  return curves;
}

std::variant<Fit, Curves> read_predictor(const std::vector<std::string>& paths, const Common& command,
                                         Console& console) {
  if (std::ranges::none_of(paths, is_fit)) return read_described(paths, command.reading, console);
  if (paths.size() > 1) reject("give either one fit or files of curves");
  return Fit::load(paths[0], command.threads);
}

/// A functional response shares the predictors' times, so it is cut and converted as they are. Without raw predictors,
/// all the flags that prepare data are for it.
std::variant<Variables, Curves> read_regression_response(const RegressCommand& command, const ReadOptions& rows,
                                                         const std::map<std::string, Fit>& fits) {
  const ReadOptions& given = command.reading;
  const bool is_alone = std::ranges::all_of(command.predictors, is_fit);
  if (is_fit(command.response)) {
    if (is_alone) refuse_preparation(given);
    return fits.at(command.response).data();
  }
  ReadOptions reading = rows;
  reading.split = given.split;
  reading.time_unit = given.time_unit;
  if (is_alone) {
    reading.table = given.table;
    reading.where = given.where;
    reading.exclude = given.exclude;
    reading.unwrap = given.unwrap;
    reading.trials = given.trials;
    reading.exposure = given.exposure;
    reading.lower_limit = given.lower_limit;
    reading.upper_limit = given.upper_limit;
  }
  ReadOptions with_codes = reading;
  with_codes.missing = given.missing;
  auto response = read_response(command.response, with_codes, command.response_column);
  if (is_alone && std::holds_alternative<Variables>(response)) refuse_preparation(reading);
  return response;
}

void require_model_writable(const fs::path& directory, std::vector<std::string> names, std::size_t predictors,
                            const std::vector<fs::path>& inputs) {
  names.insert(names.end(), {"summary.json", "report.html", kTrainedName});
  for (std::size_t p = 0; p < predictors; ++p) names.push_back(predictor_file(p));
  require_writable(OutputKind::model, directory, names, inputs);
}

}  // namespace

void run_trained(const PredictCommand& command) {
  Console console(command.quiet);
  if (!command.at.empty() || !command.grid.empty() || command.derivative != 0 || command.bands)
    reject("--at, --grid, --derivative and --bands are for a fit, and {} holds a regression or a classifier",
           command.fit);
  const TrainedModel model = load_model(command.fit, command.threads);
  std::vector<Curves> predictors;
  for (const std::string& file : command.data) {
    const std::size_t p = predictors.size();
    const bool is_expected = p < model.data.predictors.size();
    const ReadOptions reading =
        is_expected ? for_new_curves(command.reading, std::get<Fit>(model.data.predictors[p].curves)) : command.reading;
    predictors.push_back(read_described({file}, reading, console));
  }
  if (command.device != "auto" && command.device != "cpu")
    console.warn({"--device has no effect under a regression or a classifier"});
  const Fit* first = model.data.predictors.empty() ? nullptr : &std::get<Fit>(model.data.predictors[0].curves);
  const Variables covariates = command.covariates.empty()
                                   ? Variables()
                                   : read_variables(command.covariates, for_curve_rows(command.reading, first));
  const auto result = apply_model(model, predictors, covariates, console.control());
  const auto* regression = std::get_if<Regression>(&result);
  const fs::path file = command.output;
  Staging staging(OutputKind::prediction, file.parent_path());
  staging.write(file.filename(), (regression != nullptr ? fitted_table(*regression)
                                                        : class_table(std::get<Classification>(result), false))
                                     .view());
  staging.publish();
  std::visit([&](const auto& own) { console.warn(own.warnings); }, result);
  console.result(fmt::format("Predictions are in {}", command.output));
}

void run(const ClassifyCommand& command) {
  Console console(command.quiet);
  validate_threads(command.threads);
  const ThreadLimit limit(command.threads);
  std::vector<fs::path> inputs(command.data.begin(), command.data.end());
  inputs.insert(inputs.end(), {command.labels, command.covariates});
  if (is_fit(command.data[0])) refuse_preparation(command.reading);
  require_model_writable(command.output, {"classes.csv", "probabilities.csv"}, 1, inputs);
  std::variant<Fit, Curves> curves = read_predictor(command.data, command, console);
  const ReadOptions rows = for_curve_rows(command.reading, std::get_if<Fit>(&curves));
  Labels labels = read_labels(command.labels, rows, command.label_column);
  ClassifyOptions options = command.options;
  options.threads = command.threads;
  options.subject = command.reading.subject;
  if (!command.covariates.empty()) options.covariates = read_covariates(command.covariates, options.terms, rows);
  const Classification result = classify(std::move(curves), std::move(labels), options, console.control());
  save(result, command.output, inputs);
  console.warn(result.warnings);
  console.result(fmt::format(
      "Learned {} classes from {} curves, mostly by {}, and predicted {} more. Cross-validated accuracy {:.3f}.",
      result.classes.size(), result.curves_with_label, result.families[0].name,
      result.curves.size() - result.curves_with_label, result.accuracy));
  if (result.accuracy_without_covariates)
    console.result(fmt::format("Without the covariates it is {:.3f}.", *result.accuracy_without_covariates));
  console.result(fmt::format("Results are in {}", command.output));
}

void run(const FpcaCommand& command) {
  Console console(command.quiet);
  if (command.components && command.explained) reject("give --components or --explained, not both");
  require_writable(OutputKind::components, command.output, {"eigenvalues.csv", "eigenfunctions.csv", "scores.csv"},
                   {command.data, command.covariates});
  FpcaOptions options{command.components};
  options.explained = command.explained.value_or(options.explained);
  options.bands = command.bands;
  options.part = command.part;
  const Fit fitted = Fit::load(command.fit, command.threads);
  Variables covariates;
  if (!command.covariates.empty())
    options.covariates = &(covariates = read_variables(command.covariates, for_curve_rows(command.reading, &fitted)));
  std::optional<Curves> curves;
  if (command.data.empty()) {
    refuse_preparation(command.reading);
    refuse_subjects(command.reading);
  } else {
    curves = read_described({command.data}, for_new_curves(command.reading, fitted), console);
    console.warn(fitted.check(*curves, covariates, console.control()));
  }
  const Components components = fpca(fitted, options, curves ? &*curves : nullptr, console.control());
  save(components, command.output);
  for (std::size_t k = 0; k < std::min<std::size_t>(components.explained.size(), 10); ++k) {
    console.result(fmt::format("Component {}: eigenvalue {:.4g}, {:.1f}% of the variance", k + 1,
                               components.eigenvalues.mean[k], 100 * components.explained[k]));
  }
  console.result(fmt::format("{} components are in {}", components.explained.size(), command.output));
}

void run(const RegressCommand& command) {
  Console console(command.quiet);
  RegressOptions options = command.options;
  options.threads = command.threads;
  validate_threads(options.threads);
  validate_level(options.level);
  const ThreadLimit limit(options.threads);
  std::vector<fs::path> inputs{command.response, command.covariates};
  inputs.insert(inputs.end(), command.predictors.begin(), command.predictors.end());
  require_model_writable(command.output, {"coefficients.csv", "tests.csv", "fitted.csv"}, command.predictors.size(),
                         inputs);

  RegressionData data;
  options.subject = command.reading.subject;
  std::map<std::string, Fit> fits;
  ReadOptions rows = for_curve_rows(command.reading);
  std::vector<std::string> sources = command.predictors;
  sources.push_back(command.response);
  for (const std::string& path : sources) {
    if (!is_fit(path)) continue;
    const Fit& own = fits.try_emplace(path, Fit::load(path, command.threads)).first->second;
    if (rows.subject.empty()) rows = for_curve_rows(command.reading, &own);
  }
  data.response = read_regression_response(command, rows, fits);
  if (!command.covariates.empty()) data.covariates = read_variables(command.covariates, rows);
  std::set<std::string> names(data.covariates.names.begin(), data.covariates.names.end());
  names.insert("intercept");
  for (const std::string& path : command.predictors)
    data.predictors.push_back(
        {term_name(path, names), fits.contains(path) ? fits.at(path) : read_predictor({path}, command, console)});
  const Regression result = regress(std::move(data), options, console.control());
  save(result, command.output, inputs);
  console.warn(result.warnings);
  console.result(fmt::format(
      "Regressed the {} response of {} curves, and predicted {} more. R-squared {:.3f}, residual variance {:.4g}.",
      result.functional ? "functional" : "scalar", result.curves_with_response, result.curves_predicted,
      result.r_squared, result.residual_variance));
  constexpr double kLeastShown = 1e-10;
  for (const TermTest& test : result.tests) {
    console.result(fmt::format("Test of {}: p {} {:.2g}.", test.term, test.p_value < kLeastShown ? '<' : '=',
                               std::max(test.p_value, kLeastShown)));
  }
  if (result.tests.empty()) console.result(fmt::format("There are no p-values: {}.", result.why_untested));
  console.result(fmt::format("Results are in {}", command.output));
}

}  // namespace bfda::cli
