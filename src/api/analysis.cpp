#include <bfda/analysis.hpp>
#include <set>

#include "analysis/fpca.hpp"
#include "analysis/regression.hpp"
#include "common/parallel.hpp"
#include "core/options.hpp"
#include "core/text.hpp"
#include "io/tables.hpp"
#include "report/report.hpp"

namespace bfda {
namespace {

/// The domain also covers the times of a functional response.
Fit smooth_predictor(Curves curves, const Curves* response, const RegressOptions& options, const Control& control) {
  FitOptions defaults{.seed = options.seed, .threads = options.threads};
  if (response != nullptr && response->size() > 0 && curves.size() > 0) {
    const auto [first, last] = std::minmax_element(curves.times().begin(), curves.times().end());
    const auto [from, to] = std::minmax_element(response->times().begin(), response->times().end());
    const double reach = (*last - *first) / 4;
    if (*first < *last)
      defaults.domain = {std::clamp(*from, *first - reach, *first), std::clamp(*to, *last, *last + reach)};
  }
  return fit(std::move(curves), defaults, control);
}

}  // namespace

Components fpca(const Fit& fit, const FpcaOptions& options, const Curves* curves, const Control& control) {
  const ThreadLimit limit(state_of(fit).threads);
  return principal_components(state_of(fit), options, curves != nullptr ? curves : &fit.data(), false, control);
}

Regression regress(RegressionData data, const RegressOptions& options, const Control& control) {
  validate_level(options.level);
  validate_threads(options.threads);
  const ThreadLimit limit(options.threads);
  if (data.predictors.empty() && data.covariates.names.empty())
    reject("there is nothing to regress on: give a --predictor or --covariates");
  std::multiset<std::string> names(data.covariates.names.begin(), data.covariates.names.end());
  names.insert("intercept");
  for (const Predictor& predictor : data.predictors) names.insert(predictor.name);
  if (const auto twin = std::adjacent_find(names.begin(), names.end()); twin != names.end())
    reject("two terms are named {}", in_quotes(*twin));

  const Curves* functional = std::get_if<Curves>(&data.response);
  std::vector<std::string> warnings = functional != nullptr ? functional->notes().warnings : std::vector<std::string>();
  std::vector<SmoothedPredictor> predictors;
  for (Predictor& predictor : data.predictors) {
    if (auto* raw = std::get_if<Curves>(&predictor.curves))
      predictor.curves = smooth_predictor(std::move(*raw), functional, options, control);
    const Fit& smoothed = std::get<Fit>(predictor.curves);
    predictors.push_back({predictor.name, &state_of(smoothed)});
    for (const std::string& warning : smoothed.summary().warnings)
      warnings.push_back(fmt::format("predictor {}: {}", in_quotes(predictor.name), warning));
  }
  Regression result =
      functional != nullptr
          ? regress_concurrent(*functional, predictors, data.covariates, options.level, control)
          : regress_scalar(std::get<Variables>(data.response), predictors, data.covariates, options.level, control);
  const auto has_dates = [](const SmoothedPredictor& predictor) {
    return predictor.fit->data.notes().time_format != TimeFormat::number;
  };
  if (functional == nullptr && !predictors.empty() && std::all_of(predictors.begin(), predictors.end(), has_dates))
    result.time_format = TimeFormat::date;
  result.warnings.insert(result.warnings.begin(), warnings.begin(), warnings.end());
  return result;
}

void save(const Components& components, const std::filesystem::path& directory) {
  Staging staging(directory);
  write_components(components, staging);
  staging.publish();
}

void save(const Regression& regression, const std::filesystem::path& directory,
          const std::vector<std::filesystem::path>& protect) {
  std::error_code missing;
  if (std::filesystem::exists(directory / "fit.nc", missing))
    reject("{} holds a fit, whose files would be replaced: choose another -o", directory.string());
  Staging staging(directory, protect);
  write_regression(regression, staging);
  staging.write("report.html", regression_report(regression));
  staging.publish();
}

}  // namespace bfda
