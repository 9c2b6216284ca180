// What a finished fit answers.
#include <bfda/fit.hpp>

#include <utility>

#include "api/options.hpp"
#include "common/parallel.hpp"
#include "core/options.hpp"
#include "core/processes.hpp"
#include "core/run.hpp"
#include "core/text.hpp"
#include "io/fit_file.hpp"
#include "io/group_tables.hpp"
#include "io/mat_file.hpp"
#include "io/prediction_file.hpp"
#include "io/results_file.hpp"
#include "io/summary_json.hpp"
#include "io/tables.hpp"
#include "posterior/checks.hpp"
#include "posterior/comparisons.hpp"
#include "posterior/effects.hpp"
#include "posterior/population_average.hpp"
#include "posterior/prediction.hpp"
#include "posterior/roughness.hpp"
#include "posterior/subject_smoother.hpp"
#include "report/report.hpp"

namespace bfda {

Fit Fit::load(const std::filesystem::path& path, int threads) {
  return load_on("cpu", path, threads);
}

Fit Fit::load_on(const std::string& device, const std::filesystem::path& path, int threads) {
  validate_threads(threads);
  auto processor = std::make_shared<Processor>(device);
  const ThreadLimit limit(threads);
  std::error_code missing;
  auto state = std::make_shared<FitState>(
      read_fit_file(std::filesystem::is_regular_file(path, missing) ? path : path / "fit.nc"));
  state->processor = std::move(processor);
  state->threads = threads;
  return Fit(std::move(state));
}

const Summary& Fit::summary() const {
  return state_->summary;
}

const Curves& Fit::data() const {
  return state_->observed();
}

const std::vector<double>& Fit::grid() const {
  return state_->grid;
}

Interval Fit::domain() const {
  return state_->model.domain;
}

std::vector<std::vector<double>> Fit::draws() const {
  std::vector<std::vector<double>> quantities;
  for (const Matrix& monitor : state_->trace.monitors) quantities.push_back(to_list(monitor));
  return quantities;
}

const std::vector<double>& Fit::monitored_times() const {
  return state_->trace.times;
}

Band Fit::mean() const {
  const ThreadLimit limit(state_->threads);
  return mean_function(*state_);
}

Band Fit::average() const {
  const ThreadLimit limit(state_->threads);
  return average_function(*state_);
}

std::vector<Effect> Fit::effects() const {
  return summarise_effects(*state_);
}

Comparisons Fit::comparisons() const {
  const ThreadLimit limit(state_->threads);
  return compare_groups(*state_);
}

Band Fit::covariance(const Control& control) const {
  return covariance_part(CovariancePart::total, control);
}

Band Fit::covariance_part(CovariancePart part, const Control& control) const {
  const ThreadLimit limit(state_->threads);
  return covariance_function(*state_, part, control);
}

std::vector<std::string> Fit::subjects() const {
  return state_->subjects ? subject_names(*state_, data()) : std::vector<std::string>();
}

Band Fit::subject_curves(const Control& control) const {
  const ThreadLimit limit(state_->threads);
  return state_->subjects ? subject_bands(*state_, control) : Band();
}

Band Fit::fitted(const Control& control) const {
  const ThreadLimit limit(state_->threads);
  return predict_observed(*state_, data(), 0, control);
}

std::vector<double> Fit::p_values(const Control& control) const {
  const ThreadLimit limit(state_->threads);
  std::vector<double> values(data().size());
  visit_curves(*state_, data(), true, control,
               [&](const SmoothedCurve& curve) { values[curve.index] = curve.p_value; });
  return values;
}

PointNoise Fit::noise(const Control& control) const {
  const ThreadLimit limit(state_->threads);
  return point_noise(*state_, data(), control);
}

std::vector<std::size_t> Fit::misfit_ranks(const Control& control) const {
  const ThreadLimit limit(state_->threads);
  return bfda::misfit_ranks(*state_, control);
}

std::vector<std::string> Fit::check(const Curves& curves, const Control& control) const {
  return check(curves, {}, control);
}

std::vector<std::string> Fit::check(const Curves& curves, const Variables& covariates, const Control& control) const {
  const ThreadLimit limit(state_->threads);
  const Target target(state_, &curves, covariates.curves.empty() ? nullptr : &covariates);
  const Curves* next = &target.curves();
  return check_new_curves(
      *state_, [&] { return std::exchange(next, nullptr); }, control, target.fit());
}

std::vector<std::string> Fit::check_derivative(int derivative) const {
  const ThreadLimit limit(state_->threads);
  validate_derivative(*state_, derivative);
  return derivative_warnings(*state_, derivative);
}

std::vector<std::string> Fit::take_device_warnings() const {
  return state_->processor->take_warnings();
}

Band Fit::predict(const PredictOptions& options, const Control& control) const {
  const ThreadLimit limit(state_->threads);
  const Target target(state_, options.curves, options.covariates, options.bands, options.link_scale);
  const FitState& fit = target.fit();
  const Curves& curves = target.curves();
  validate(fit, options);
  if (options.covariates != nullptr && options.curves == nullptr) return predict_expected(fit, options);
  if (!options.at)
    return predict_on_grid(fit, curves, options.grid.empty() ? grid() : options.grid, options.derivative, control);
  PointwisePrediction prediction(fit, *options.at, options.derivative);
  prediction.add(curves, control);
  return prediction.take();
}

void Fit::save_prediction(const std::filesystem::path& file, const PredictOptions& options,
                          const Control& control) const {
  const ThreadLimit limit(state_->threads);
  const Target target(state_, options.curves, options.covariates, options.bands, options.link_scale);
  const FitState& fit = target.fit();
  const Curves& curves = target.curves();
  validate(fit, options);
  Staging staging(OutputKind::prediction, file.parent_path());
  PredictionFile output(fit, options, staging, file.filename());
  if (options.covariates != nullptr && options.curves == nullptr) {
    output.add_expected();
  } else {
    output.add(curves, control);
  }
  output.close();
  staging.publish();
}

Summary Fit::save(const std::filesystem::path& directory, const SaveOptions& options, const Control& control) const {
  const ThreadLimit limit(state_->threads);
  Summary written = summary();
  Seconds& seconds = written.seconds;
  seconds.read = options.seconds_reading;
  Staging staging(OutputKind::fit, directory, options.protect);
  require_one_process(options);
  require_writable_family(options, state_->model.has_working_values());
  std::vector<double> tests;
  if (options.csv) tests = write_curve_tables(*state_, staging, seconds, control);
  Stopwatch watch;
  if (options.report && !options.csv && !options.nc) tests = p_values(control);
  const bool needs_population = options.csv || options.report || options.mat || options.nc;
  const PopulationResults population = needs_population ? population_results(*state_, control) : PopulationResults();
  if (options.nc) tests = write_results_file(*state_, population, staging, control);
  seconds.summarise += watch.lap();
  report(control, "write");
  if (options.csv && processes::leads()) {
    write_population_tables(*state_, population, staging);
    if (state_->model.effects()) write_effect_tables(*state_, population, staging);
    if (state_->model.levels) write_subject_tables(*state_, population, staging);
  }
  if (options.report) staging.write("report.html", fit_report(*state_, population, tests, misfit_ranks(control)));
  if (options.mat) write_mat_file(*state_, population.mean, population.covariance, staging, control);
  write_fit_file(*state_, staging, "fit.nc");
  seconds.write += watch.lap();
  state_->processor->add_warning(written.warnings);
  written.devices.push_back(state_->processor->devices_of(Phase::summarise));
  staging.write("summary.json", summary_json(written, data().notes()));
  check_stop(control);
  staging.publish();
  return written;
}

}  // namespace bfda
