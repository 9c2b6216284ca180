#include <set>

#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "common/parallel.hpp"
#include "core/options.hpp"
#include "core/text.hpp"
#include "io/tables.hpp"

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

Curves read_described(const std::string& file, const ReadOptions& options, Console& console) {
  Curves curves = read_curves(file, options, console.control());
  console.describe(file, curves.notes());
  return curves;
}

std::variant<Fit, Curves> read_predictor(const std::string& path, const Common& command, Console& console) {
  if (is_fit(path)) return Fit::load(path, command.threads);
  return read_described(path, command.reading, console);
}

}  // namespace

void run_trained(const PredictCommand& command) {
  Console console(command.quiet);
  if (!command.at.empty() || !command.grid.empty() || command.derivative != 0 || command.bands)
    reject("--at, --grid, --derivative and --bands are for a fit, and {} holds a regression or a classifier",
           command.fit);
  const TrainedModel model = load_model(command.fit, command.threads);
  std::vector<Curves> predictors;
  for (const std::string& file : command.data)
    console.warn(predictors.emplace_back(read_described(file, command.reading, console)).notes().warnings);
  const Variables covariates =
      command.covariates.empty() ? Variables() : read_variables(command.covariates, spelling_only(command.reading));
  const auto result = apply_model(model, predictors, covariates, console.control());
  const auto* regression = std::get_if<Regression>(&result);
  const fs::path file = command.output;
  Staging staging(file.parent_path());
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
  const std::vector<fs::path> inputs{command.data, command.labels};
  Staging(command.output, inputs).check("classes.csv");
  Labels labels = read_labels(command.labels, spelling_only(command.reading), command.label_column);
  const Classification result = classify(read_predictor(command.data, command, console), std::move(labels),
                                         {command.options.seed, command.threads}, console.control());
  save(result, command.output, inputs);
  console.warn(result.warnings);
  console.result(fmt::format(
      "Learned {} classes from {} curves, mostly by {}, and predicted {} more. Cross-validated accuracy {:.3f}.",
      result.classes.size(), result.curves_with_label, result.families[0].name,
      result.curves.size() - result.curves_with_label, result.accuracy));
  console.result(fmt::format("Results are in {}", command.output));
}

void run(const FpcaCommand& command) {
  Console console(command.quiet);
  if (command.components && command.explained) reject("give --components or --explained, not both");
  FpcaOptions options{command.components};
  options.explained = command.explained.value_or(options.explained);
  options.bands = command.bands;
  const Fit fitted = Fit::load(command.fit, command.threads);
  Variables covariates;
  if (!command.covariates.empty())
    options.covariates = &(covariates = read_variables(command.covariates, spelling_only(command.reading)));
  std::optional<Curves> curves;
  if (!command.data.empty()) {
    console.warn(curves.emplace(read_described(command.data, command.reading, console)).notes().warnings);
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
  Staging(command.output, inputs).check("fitted.csv");

  RegressionData data;
  const ReadOptions spelling = spelling_only(command.reading);
  if (is_fit(command.response)) {
    data.response = Fit::load(command.response).data();
  } else {
    data.response = read_response(command.response, spelling, command.response_column);
  }
  if (!command.covariates.empty()) data.covariates = read_variables(command.covariates, spelling);
  std::set<std::string> names(data.covariates.names.begin(), data.covariates.names.end());
  names.insert("intercept");
  for (const std::string& path : command.predictors)
    data.predictors.push_back({term_name(path, names), read_predictor(path, command, console)});
  const Regression result = regress(std::move(data), options, console.control());
  save(result, command.output, inputs);
  console.warn(result.warnings);
  console.result(fmt::format(
      "Regressed the {} response of {} curves, and predicted {} more. R-squared {:.3f}, residual variance {:.4g}.",
      result.functional ? "functional" : "scalar", result.curves_with_response, result.curves_predicted,
      result.r_squared, result.residual_variance));
  console.result(fmt::format("Results are in {}", command.output));
}

}  // namespace bfda::cli
