#include <set>

#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "common/parallel.hpp"
#include "core/options.hpp"
#include "core/text.hpp"
#include "io/staging.hpp"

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

}  // namespace

void run(const FpcaCommand& command) {
  Console console(command.quiet);
  if (command.components && command.explained) reject("give --components or --explained, not both");
  FpcaOptions options{command.components};
  options.explained = command.explained.value_or(options.explained);
  const Components components = fpca(Fit::load(command.fit, command.threads), options, nullptr, console.control());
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
  for (const std::string& path : command.predictors) {
    if (is_fit(path)) {
      data.predictors.push_back({term_name(path, names), Fit::load(path, options.threads)});
      continue;
    }
    Curves curves = read_curves(path, command.reading, console.control());
    console.describe(path, curves.notes());
    data.predictors.push_back({term_name(path, names), std::move(curves)});
  }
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
