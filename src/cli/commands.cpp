#include "cli/commands.hpp"

#include "cli/console.hpp"
#include "cli/values.hpp"
#include "common/parallel.hpp"
#include "core/numerics.hpp"
#include "io/prediction_file.hpp"
#include "io/reading/batches.hpp"
#include "io/reading/hints.hpp"
#include "io/trained_file.hpp"
#include "posterior/checks.hpp"

namespace bfda::cli {
namespace {

/// Each batch is written as it passes through the checks.
void predict_new_curves(const Fit& fitted, const PredictCommand& command, const PredictOptions& options,
                        Console& console) {
  const auto changed =
      changed_fit(FitAccess::share(fitted), options.bands, options.covariates, true, options.link_scale);
  const FitState& fit = *changed;
  const std::filesystem::path file = command.output;
  const std::string name = file.filename();
  Staging staging(OutputKind::prediction, file.parent_path());
  CurveBatches batches(command.data[0], for_new_curves(command.reading, fitted), staging.staged(name + ".points"),
                       console.control());
  validate(fit, options);
  PredictionFile output(fit, options, staging, name);
  Curves batch;
  const auto write_next = [&]() -> const Curves* {
    const bool is_first = batch.size() == 0;
    batch = batches.next();
    if (batch.size() == 0) return nullptr;
    if (is_first) console.describe(command.data, batch.notes());
    console.warn(batch.notes().warnings);
    console.warn(hints_about(batch, true));
    validate_new_curves(fit, batch);
    output.add(batch, console.control());
    return &batch;
  };
  console.warn(check_new_curves(state_of(fitted), write_next, console.control(), fit));
  output.close();
  staging.publish();
}

/// A subject's curves inform each other, so all are read at once.
void predict_new_subjects(const Fit& fitted, const PredictCommand& command, PredictOptions options,
                          const Variables& covariates, Console& console) {
  const Curves curves = read_curves(command.data[0], for_new_curves(command.reading, fitted), console.control());
  console.describe(command.data, curves.notes());
  console.warn(curves.notes().warnings);
  options.curves = &curves;
  fitted.save_prediction(command.output, options, console.control());
  console.warn(fitted.check(curves, covariates, console.control()));
}

}  // namespace

void run(const PrintCommand& command) {
  fmt::print("{}", command.text);
}

void run(const PredictCommand& command) {
  std::vector<std::filesystem::path> inputs{
      command.fit,  command.fit + "/fit.nc", command.fit + "/" + kTrainedName, command.at,
      command.grid, command.covariates};
  inputs.insert(inputs.end(), command.data.begin(), command.data.end());
  const std::filesystem::path output = command.output;
  require_writable(OutputKind::prediction, output.parent_path(), {output.filename()}, inputs);
  if (std::error_code missing;
      !std::filesystem::exists(inputs[1], missing) && std::filesystem::exists(inputs[2], missing)) {
    if (command.link_scale) reject("--link-scale is for a fit, and {} holds a regression or a classifier", command.fit);
    return run_trained(command);
  }
  if (command.data.size() > 1)
    reject("unexpected argument {}: a fit takes one file of new curves", in_quotes(command.data[1]));
  Console console(command.quiet);
  if (!command.at.empty() && !command.grid.empty()) reject("give --at or --grid, not both");
  const Fit fitted = Fit::load_on(command.device, command.fit, command.threads);
  const ThreadLimit limit(command.threads);
  PredictOptions options;
  options.derivative = command.derivative;
  options.bands = command.bands;
  options.link_scale = command.link_scale;
  Variables covariates;
  if (!command.covariates.empty())
    options.covariates = &(covariates = read_variables(command.covariates, for_curve_rows(command.reading, &fitted)));
  options.grid = GridChoice(command.grid, command.reading).over(fitted.domain(), fitted.data().notes());
  if (!command.at.empty()) {
    const ReadOptions reading = command.data.empty() ? command.reading : spelling_only(command.reading);
    options.at = read_points_on_axis(command.at, reading, fitted.data().notes());
  }
  if (command.data.empty() && command.at.empty()) refuse_preparation(command.reading);
  if (command.data.empty()) {
    if (command.covariates.empty()) refuse_subjects(command.reading);
    fitted.save_prediction(command.output, options, console.control());
  } else if (state_of(fitted).subjects || !command.reading.subject.empty()) {
    predict_new_subjects(fitted, command, options, covariates, console);
  } else {
    predict_new_curves(fitted, command, options, console);
  }
  std::vector<std::string> warnings = fitted.check_derivative(command.derivative);
  state_of(fitted).processor->add_warning(warnings);
  console.warn(warnings);
  console.result(fmt::format("Predictions are in {}", command.output));
}

void run(const SimulateCommand& command) {
  Console console(command.quiet);
  require_writable(OutputKind::simulation, command.output,
                   {"data.csv", "truth.csv", "truth-mean.csv", "truth-covariance.csv"}, {command.grid});
  SimulateOptions options = command.options;
  options.threads = command.threads;
  const GridChoice grid(command.grid, {});
  const std::vector<double> ends = (command.domain.empty() ? grid.times : parse_domain(command.domain, {})).values;
  if (!ends.empty()) options.domain = {ends.front(), ends.back()};
  options.grid = grid.count ? evenly_spaced(options.domain, *grid.count) : grid.times.values;
  const Simulation simulation = simulate(options);
  check_stop(console.control());
  save(simulation, command.output);
  console.result(fmt::format("Simulated {} curves ({} points) into {}", simulation.data.size(),
                             simulation.data.observations(), command.output));
}

void Outcome::print() const {
  if (status != 0) print_quietly(stderr, fmt::format("bfda: {}\n", message));
}

Outcome outcome_of(const std::function<void()>& work) {
  try {
    work();
    return {};
  } catch (const InputError& error) {
    return {2, error.what()};
  } catch (const Interrupted& error) {
    return {130, error.what()};
  } catch (const std::bad_alloc&) {
    return {1, "out of memory"};
  } catch (const std::exception& error) {
    return {1, error.what()};
  }
}

}  // namespace bfda::cli
