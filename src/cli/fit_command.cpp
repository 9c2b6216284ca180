#include "api/options.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/values.hpp"
#include "common/parallel.hpp"
#include "core/limits.hpp"
#include "core/options.hpp"
#include "core/processes.hpp"
#include "data/design.hpp"
#include "io/checkpoint.hpp"
#include "io/group_tables.hpp"
#include "io/results_file.hpp"
#include "io/staging.hpp"
#include "posterior/fit_state.hpp"

namespace bfda::cli {
namespace {

std::vector<std::filesystem::path> data_files(const FitCommand& command) {
  return {command.data.begin(), command.data.end()};
}

/// That files of their sizes are likely to hold, for one process.
double fewest_points(const std::vector<std::filesystem::path>& files) {
  constexpr double kLongRow = 50;  // bytes
  double bytes = 0;
  for (const std::filesystem::path& file : files) {
    std::error_code unknown;
    if (const auto size = std::filesystem::file_size(file, unknown); !unknown) bytes += static_cast<double>(size);
  }
  return bytes / kLongRow / processes::world.count;
}

/// The flags that hold times. They are parsed before the data are read, and put on their axis afterwards.
class TimeFlags {
 public:
  explicit TimeFlags(const FitCommand& command) : grid_(command.grid, command.reading) {
    const ReadOptions spelling = spelling_only(command.reading);
    if (!command.domain.empty()) domain_ = parse_domain(command.domain, spelling);
    if (!command.working_grid.empty()) working_grid_ = read_given_times(command.working_grid, spelling);
  }

  void apply(const DataNotes& curves, FitOptions& options) const {
    options.grid = on_axis(grid_.times, curves, "--grid");
    options.grid_size = grid_.count;
    options.working_grid = on_axis(working_grid_, curves, "--working-grid");
    const std::vector<double> ends = on_axis(domain_, curves, "--domain");
    if (!ends.empty()) options.domain = {ends[0], ends[1]};
  }

 private:
  GridChoice grid_;
  GivenTimes domain_, working_grid_;
};

FitOptions resolve_options(const FitCommand& command, const TimeFlags& times) {
  FitOptions options = command.options;
  options.threads = command.threads;
  options.checkpoint = command.output;
  times.apply({.time_format = TimeFormat::date}, options);  // as they were given, so that faults show at once
  const ReadOptions spelling = spelling_only(command.reading);
  if (!command.precision_prior.empty())
    options.precision_prior = parse_gamma("--precision-prior", command.precision_prior);
  if (!command.css_range.empty()) options.css_range = parse_steps("--css-range", command.css_range);
  if (!command.pilot_mean.empty()) options.pilot_mean = read_numbers(command.pilot_mean, spelling);
  if (!command.pilot_covariance.empty()) options.pilot_covariance = read_numbers(command.pilot_covariance, spelling);
  if (!command.terms.empty()) options.terms = split(command.terms, ',');
  if (!command.covariates.empty())
    options.covariates = read_covariates(command.covariates, options.terms, for_curve_rows(command.reading));
  if (command.covariates.empty() && !options.terms.empty())
    options.covariates = read_files_terms(data_files(command), options.terms, command.reading);
  validate(options);
  return options;
}

/// All that the run may write.
std::vector<std::string> output_names(const FitOptions& options, bool has_subjects, const SaveOptions& outputs) {
  std::vector<std::string> names{"fit.nc", "summary.json", kCheckpointName};
  if (outputs.report) names.emplace_back("report.html");
  if (outputs.mat) names.emplace_back("fit.mat");
  if (outputs.nc) names.emplace_back(kResultsName);
  if (!outputs.csv) return names;
  names.insert(names.end(), {"fitted.csv", "curves.csv", "checks.csv", "mean.csv", "covariance.csv"});
  if (options.family != Family::normal) names.emplace_back("average.csv");
  if (has_automatic_prior(options)) names.emplace_back("noise.csv");
  if (!options.covariates.names.empty()) {
    const std::size_t lacking =
        options.covariates.baselines.empty() && with_factors(options.covariates, options.terms).baselines.empty()
            ? kFactorTables
            : 0;
    names.insert(names.end(), kEffectTables.begin(), kEffectTables.end() - lacking);
  }
  if (has_subjects) names.insert(names.end(), kSubjectTables.begin(), kSubjectTables.end());
  return names;
}

SaveOptions resolve_outputs(const FitCommand& command, const FitOptions& options) {
  constexpr std::array kKinds{"csv", "report", "mat", "nc", "none"};
  std::array<bool, kKinds.size()> wanted{};
  for (const std::string& word : split(command.write, ',')) wanted.at(choice_index("--write", word, kKinds)) = true;
  if (wanted.back() && command.write != "none") reject("--write none stands alone");
  SaveOptions outputs;
  outputs.csv = wanted[0];
  outputs.report = wanted[1];
  outputs.mat = wanted[2];
  outputs.nc = wanted[3];
  outputs.protect = data_files(command);
  outputs.protect.insert(outputs.protect.end(), {command.pilot_mean, command.pilot_covariance, command.working_grid,
                                                 command.grid, command.covariates});
  require_one_process(outputs);
  require_writable_family(outputs, options.family != Family::normal);
  require_writable(OutputKind::fit, command.output, output_names(options, !command.reading.subject.empty(), outputs),
                   outputs.protect);
  return outputs;
}

/// Of `fitted.csv` and `curves.csv`, roughly: the default grid is not known yet.
double table_bytes(const Curves& data, const FitOptions& options) {
  constexpr double kNumber = 20, kName = 8, kUsualGrid = 100;
  const bool shares_times = data.size() > 1 && std::ranges::equal(data.times(0), data.times(1));
  double grid =
      shares_times && data.times(0).size() <= kSmallGrid ? static_cast<double>(data.times(0).size()) : kUsualGrid;
  if (options.grid_size) grid = *options.grid_size;
  if (!options.grid.empty()) grid = static_cast<double>(options.grid.size());
  return processes::total(static_cast<double>(data.observations()) * (kName + 5 * kNumber) +
                          static_cast<double>(data.size()) * grid * (kName + 4 * kNumber));
}

/// As "p = 0.012, at times 2 to 5.5".
std::string test_text(const FunctionTest& test, TimeFormat format) {
  constexpr std::size_t kMostShown = 3;
  const auto time = [&](double value) {
    return format == TimeFormat::number ? fmt::format("{:.6g}", value) : time_text(value, format);
  };
  std::string text = test.at_floor ? fmt::format("p < {:.1g}", test.p_value) : fmt::format("p = {:.2g}", test.p_value);
  for (std::size_t k = 0; k < std::min(test.times.size(), kMostShown); ++k) {
    const auto [from, to] = test.times[k];
    text += (k == 0 ? ", at times " : ", ") + time(from) + (to > from ? " to " + time(to) : "");
  }
  return text + (test.times.size() > kMostShown ? " and more" : "");
}

void print_tests(const Fit& fitted, Console& console) {
  const FixedEffects* effects = state_of(fitted).model.effects();
  if (effects == nullptr) return;
  const Variables& table = effects->table.variables();
  const TimeFormat format = fitted.data().notes().time_format;
  if (!table.baselines.empty())
    console.result(fmt::format("Effects of words count from {}.", list_some(table.baselines)));
  for (const Effect& effect : fitted.effects())
    console.result(fmt::format("Effect of {}: {}.", effect.term, test_text(effect.test(), format)));
  const DesignStructure design(table);
  if (design.terms.size() > design.variables.size()) {
    console.result(
        "Those effects hold where the covariates that they interact with are zero or at their baselines, and the joint "
        "tests at their averages.");
  } else if (design.terms.size() == table.names.size()) {
    return;
  }
  for (const FunctionTest& test : fitted.comparisons().anova)
    console.result(fmt::format("Joint test of {}: {}.", test.term, test_text(test, format)));
}

void print_family(const Summary& summary, Console& console) {
  const bool has_link = summary.link != name_of(Link::identity);
  if (has_link) {
    console.result(fmt::format("Family {}: {}the covariance and any effects are on the {} scale.", summary.family,
                               summary.curves_scale == "link" ? "the curves, the mean, " : "", summary.link));
  }
  if (const Estimate& size = summary.size; size.mean > 0)
    console.result(fmt::format("Size {:.3g} ({:.3g} to {:.3g}).", size.mean, size.lower, size.upper));
  if (const Estimate& noise = summary.noise_variance; summary.noise != "none") {
    console.result(
        fmt::format("Noise variance {:.4g} ({:.4g} to {:.4g}){}{}.", noise.mean, noise.lower, noise.upper,
                    has_link ? " on the log scale" : "",
                    summary.noise == "constant" ? "" : " at a typical point. The noise is taken as " + summary.noise));
  }
}

void print_summary(const Summary& summary, const std::string& directory, bool has_report, Console& console) {
  const Seconds& seconds = summary.seconds;
  console.result(fmt::format("Smoothed {} curves ({} points) by {} on {}, in {:.1f} s.", summary.curves,
                             summary.observations, summary.method, summary.device,
                             seconds.read + seconds.prior + seconds.sample + seconds.summarise + seconds.write));
  if (summary.missing > 0) console.result(fmt::format("Left out {} missing values.", summary.missing));
  print_family(summary, console);
  if (const Estimate& share = summary.between_share; summary.subjects > 0) {
    console.result(fmt::format("Of the curves' variance, {:.1f}% ({:.1f}% to {:.1f}%) lies between the {} subjects.",
                               100 * share.mean, 100 * share.lower, 100 * share.upper, summary.subjects));
  }
  if (summary.chains > 0) {
    console.result(fmt::format("{}: {} chains of {} draws, R-hat up to {:.3f}, effective sample size from {:.0f}.",
                               summary.converged ? "Converged" : "Not converged", summary.chains, summary.draws,
                               summary.max_rhat, summary.min_ess));
  }
  console.result(fmt::format("Results are in {}{}", directory, has_report ? ": start with report.html" : ""));
}

}  // namespace

void run_fit(const FitCommand& command, const CurveReader& read) {
  Console console(command.quiet || !processes::leads());
  const TimeFlags times(command);
  FitOptions options = resolve_options(command, times);
  SaveOptions outputs = resolve_outputs(command, options);
  const ThreadLimit limit(options.threads);
  const std::jthread gpu_start = start_gpu_early(sampling_device(options), fewest_points(data_files(command)));
  const Stopwatch watch;
  ReadOptions reading = command.reading;
  if (command.covariates.empty()) {
    const DesignStructure design(options.covariates);
    const auto is_column = [&](const std::string& name) { return design.find(name) != nullptr; };
    std::ranges::copy(columns_of_terms(options.terms, is_column), std::back_inserter(reading.ignore));
  }
  Curves data = read(data_files(command), reading, console.control());
  times.apply(data.notes(), options);
  require_writable_family(outputs, !data.censoring().empty());
  outputs.seconds_reading = watch.seconds();
  if (processes::leads()) console.describe(command.data, data.notes());
  if (const double gigabytes = table_bytes(data, options) / 1e9; outputs.csv && gigabytes > 1) {
    console.note(fmt::format("The CSV tables will take about {:.1f} GB. {}--write none leaves them to `bfda predict`.",
                             gigabytes, processes::world.count > 1 ? "" : "--write nc takes a third of that, and "));
  }
  const auto has_checkpoint = [&] { return std::filesystem::exists(options.checkpoint / kCheckpointName); };
  if (options.resume)
    console.note(has_checkpoint() ? "Resuming from the checkpoint."
                                  : "There is no checkpoint, so the run starts from the beginning.");
  if (!options.resume && has_checkpoint())
    console.note("An unfinished run left a checkpoint here. This run starts afresh; --resume would continue that one.");
  try {
    const Fit fitted = fit(std::move(data), options, console.control());
    const Summary summary = fitted.save(command.output, outputs, console.control());
    if (processes::leads() && !command.quiet) print_tests(fitted, console);
    if (processes::leads()) console.warn(summary.warnings);
    print_summary(summary, command.output, outputs.report, console);
  } catch (const Interrupted&) {
    throw Interrupted(has_checkpoint() ? "interrupted: run the same command with --resume to continue" : "interrupted");
  }
}

void run(const FitCommand& command) {
  run_fit(command, read_files);
}

}  // namespace bfda::cli
