#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/values.hpp"
#include "core/options.hpp"
#include "io/staging.hpp"

namespace bfda::cli {
namespace {

FitOptions resolve_options(const FitCommand& command) {
  FitOptions options = command.options;
  options.threads = command.threads;
  const GridChoice grid(command.grid);
  options.grid = grid.times;
  options.grid_size = grid.count;
  if (!command.domain.empty()) options.domain = parse_domain(command.domain);
  if (!command.css_range.empty()) options.css_range = parse_steps("--css-range", command.css_range);
  if (!command.pilot_mean.empty()) options.pilot_mean = read_numbers(command.pilot_mean);
  if (!command.pilot_covariance.empty()) options.pilot_covariance = read_numbers(command.pilot_covariance);
  if (!command.working_grid.empty()) options.working_grid = read_numbers(command.working_grid);
  validate(options);
  return options;
}

SaveOptions resolve_outputs(const FitCommand& command) {
  constexpr std::array kKinds{"csv", "none"};
  std::array<bool, kKinds.size()> wanted{};
  for (const std::string& word : split(command.write, ',')) wanted.at(choice_index("--write", word, kKinds)) = true;
  if (wanted.back() && command.write != "none") reject("--write none stands alone");
  SaveOptions outputs;
  outputs.csv = wanted[0];
  outputs.protect = {command.data, command.pilot_mean, command.pilot_covariance, command.working_grid, command.grid};
  // An output that cannot be written is reported before the work, not after it.
  const Staging trial(command.output, outputs.protect);
  for (const std::string& name : fit_file_names()) trial.check(name);
  return outputs;
}

void print_summary(const Summary& summary, const std::string& directory, Console& console) {
  const Seconds& seconds = summary.seconds;
  console.result(fmt::format("Smoothed {} curves ({} points) by {} on {}, in {:.1f} s.", summary.curves,
                             summary.observations, summary.method, summary.device,
                             seconds.read + seconds.prior + seconds.sample + seconds.summarise + seconds.write));
  const Estimate& noise = summary.noise_variance;
  console.result(fmt::format("Noise variance {:.4g} ({:.4g} to {:.4g}).", noise.mean, noise.lower, noise.upper));
  if (summary.chains > 0) {
    console.result(fmt::format("{}: {} chains of {} draws, R-hat up to {:.3f}, effective sample size from {:.0f}.",
                               summary.converged ? "Converged" : "Not converged", summary.chains, summary.draws,
                               summary.max_rhat, summary.min_ess));
  }
  console.result(fmt::format("Results are in {}", directory));
}

}  // namespace

void run(const FitCommand& command) {
  Console console(command.quiet);
  const FitOptions options = resolve_options(command);
  SaveOptions outputs = resolve_outputs(command);
  const Stopwatch watch;
  Curves data = read_curves(command.data);
  outputs.seconds_reading = watch.seconds();
  console.note(data.notes().description);
  const Summary summary =
      fit(std::move(data), options, console.control()).save(command.output, outputs, console.control());
  console.warn(summary.warnings);
  print_summary(summary, command.output, console);
}

}  // namespace bfda::cli
