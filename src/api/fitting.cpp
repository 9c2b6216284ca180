// From curves to a posterior: the order of the steps, and the summary of what ran.
#include <sstream>

#include "api/team_fit.hpp"

#include "common/parallel.hpp"
#include "core/options.hpp"
#include "core/run.hpp"
#include "core/text.hpp"
#include "core/times.hpp"
#include "io/checkpoint.hpp"
#include "posterior/classical.hpp"
#include "posterior/curves.hpp"
#include "posterior/population.hpp"
#include "prior/grids.hpp"
#include "prior/reduce.hpp"
#include "sampler/diagnostics.hpp"
#include "sampler/hardware.hpp"

namespace bfda {
namespace {

constexpr std::size_t kMonitoredTimes = 7;

Curves restrict_to(Curves data, const std::optional<Interval>& domain, Team& team) {
  const auto outside = [&](double time) { return time < domain->from || time > domain->to; };
  const double count =
      domain ? team.total(static_cast<double>(std::count_if(data.times().begin(), data.times().end(), outside))) : 0;
  if (count == 0) return data;
  const double total = team.total(static_cast<double>(data.observations()));
  if (count == total) reject("--domain leaves out all {} points", count);
  CurvesBuilder builder;
  for (std::size_t i = 0; i < data.size(); ++i) {
    const std::span<const double> times = data.times(i);
    const auto first = std::lower_bound(times.begin(), times.end(), domain->from);
    const auto kept = static_cast<std::size_t>(std::upper_bound(first, times.end(), domain->to) - first);
    builder.add(data.name(i), {first, kept}, data.values(i).subspan(first - times.begin(), kept));
  }
  DataNotes notes = data.notes();
  notes.warnings.push_back(fmt::format("--domain leaves out {} of the {} points", count, total));
  return builder.build(std::move(notes));
}

/// Every member's, each once.
std::vector<std::string> team_warnings(const std::vector<std::string>& own, Team& team) {
  std::string lines;
  for (const std::string& warning : own) lines += warning + '\n';
  std::vector<std::string> all;
  for (const std::string& text : team.gather(lines)) {
    std::istringstream stream(text);
    for (std::string line; std::getline(stream, line);) {
      if (std::find(all.begin(), all.end(), line) == all.end()) all.push_back(line);
    }
  }
  return all;
}

std::vector<std::string> monitor_names(const std::vector<double>& times, TimeFormat format) {
  std::vector<std::string> names{"noise_variance", "scale"};
  for (const char* function : {"mean", "variance"}) {
    for (const double time : times) {
      names.push_back(fmt::format(
          "{}({})", function, format == TimeFormat::number ? fmt::format("{:.10g}", time) : time_text(time, format)));
    }
  }
  return names;
}

void store_trace(std::vector<Matrix> monitors, FitState& fit) {
  const Model& model = fit.model;
  const Vector prior_mean = model.prior_mean(fit.trace.times);
  monitors[0] *= model.unit * model.unit;
  monitors[1] *= model.scale_unit;
  for (Index j = 0; j < prior_mean.size(); ++j) monitors[2 + j].array() += prior_mean[j];
  const auto summarise = [&](std::vector<double> draws) { return summarise_draws(draws, fit.summary.level); };
  fit.summary.noise_variance = summarise(to_list(monitors[0]));
  fit.summary.scale = summarise(to_list(monitors[1]));
  fit.trace.monitors = std::move(monitors);
}

void store_diagnostics(const Chains& chains, const FitOptions& options, Summary& summary) {
  summary.chains = options.chains;
  summary.draws = chains.draws;
  summary.burnin = chains.burnin;
  summary.diagnostics = chains.diagnostics;
  summary.converged = has_converged(chains.diagnostics);
  summary.min_ess = INFINITY;
  std::vector<std::string> slow;
  for (const Diagnostic& row : chains.diagnostics) {
    summary.max_rhat = std::max(summary.max_rhat, row.rhat);
    summary.min_ess = std::min({summary.min_ess, row.ess_bulk, row.ess_tail});
    if (!has_converged({row})) slow.push_back(row.name);
  }
  if (summary.converged) return;
  const double growth = std::clamp(2 * kEssTarget / summary.min_ess, 2.0, 20.0);
  summary.warnings.push_back(fmt::format(
      "the chains have not converged{}: R-hat is up to {:.3f} (wanted: {}) and the effective sample size down to "
      "{:.0f} "
      "(wanted: {}), for {}. Run again with --draws {:.0f}, or with a smaller --basis-size",
      options.draws ? "" : fmt::format(" within the cap of {} draws", chains.draws), summary.max_rhat, kRhatTarget,
      summary.min_ess, kEssTarget, list_some(slow), std::ceil(growth * chains.draws / 100) * 100));
}

/// Saves the run if it is time to or if any member of the team was asked to stop, and then stops.
void between_batches(const RunState& state, double seconds, Checkpoints& checkpoints, const Control& control,
                     Team& team) {
  constexpr double kWorthSaving = 1;  // seconds of sweeps that a stop during the summaries would lose
  const bool stop = team.total(control.stop.stop_requested() ? 1 : 0) > 0;
  const std::vector<double> fingerprints = team.join<double>({&state.states[0].scale, 1});
  if (std::adjacent_find(fingerprints.begin(), fingerprints.end(), std::not_equal_to<>()) != fingerprints.end()) {
    throw Error("the processes' chains have drifted apart: all must have the same kind of hardware and libraries");
  }
  checkpoints.offer(state, stop || (state.sweeps == state.target && seconds > kWorthSaving));
  if (stop) throw Interrupted("interrupted");
  if (control.progress)
    control.progress({"sample", static_cast<double>(state.sweeps), static_cast<double>(state.target)});
}

void sample_posterior(const Survey& survey, const FitOptions& options, Checkpoints& checkpoints, const Control& control,
                      FitState& fit) {
  Team& team = *fit.team;
  Stopwatch watch;
  Summary& summary = fit.summary;
  const Prior prior = options.prior == PriorRecipe::toolbox ? toolbox_prior(survey, options)
                                                            : automatic_prior(survey, options, control);
  summary.method = name_of(prior.method);
  summary.prior = prior_settings(prior, options);
  summary.warnings.insert(summary.warnings.end(), prior.warnings.begin(), prior.warnings.end());
  const WhitenedPrior whitened = whiten(prior, survey);
  fit.model = whitened.model;

  check_stop(control);

  const CurveStatistics statistics =
      reduce_curves({fit.data, 0, fit.data.size(), fit.first_id}, fit.model, Reduction::for_sampling, team);
  fit.trace.times = evenly_spaced(survey.span, kMonitoredTimes);
  EngineSettings settings{whitened.sampling.hyper, options.seed, options.chains, false,
                          to_list(fit.model.features(fit.trace.times))};
  if (team.size() > 1) settings.combine = [&team](std::span<double> sums) { team.sum(sums); };
  // The work is judged from the survey, so that the run's length does not depend on how the curves are shared out.
  const double rank = fit.model.rank();
  const SamplingJob job{statistics,
                        whitened.sampling,
                        settings,
                        monitor_names(fit.trace.times, fit.data.notes().time_format),
                        pass_work(rank, survey.patterns, std::min(survey.curves, survey.patterns * (2 * rank + 1))),
                        team.total(static_cast<double>(statistics.lone.count)),
                        team.total(static_cast<double>(statistics.factors())),
                        team};
  RunState state = begin_run(job, options);
  const Hardware hardware = choose_hardware(job, state, options);
  state.mixed = hardware.mixed;
  if (std::optional<RunState> saved = checkpoints.take_state(state, job.monitor_names.size()))
    state = std::move(*saved);
  summary.seconds.prior += watch.lap();

  Chains chains = run_chains(*hardware.backend, job, options, std::move(state), [&](const RunState& now) {
    between_batches(now, watch.seconds(), checkpoints, control, team);
  });
  summary.seconds.sample = chains.seconds;
  summary.device = hardware.device;
  summary.device_reason = hardware.device_reason;
  summary.precision = chains.mixed ? "mixed" : "double";
  summary.precision_reason =
      chains.mixed == hardware.mixed ? hardware.precision_reason : "a factorisation failed in single precision";
  store_diagnostics(chains, options, summary);
  store_trace(std::move(chains.monitors), fit);
  fit.backend = hardware.backend;
  fit.populations = std::move(chains.kept);
  fit.residual_draws = options.residual_thin ? static_cast<int>(fit.populations.size()) : residual_draw_count(fit);
  summary.seconds.summarise = watch.lap() - chains.seconds;
}

}  // namespace

Fit fit_shard(Curves shard, const FitOptions& options, const Control& control, Team& team) {
  validate(options);
  named_backend(options.device);  // a device that is not there is reported before any work
  const ThreadLimit threads(options.threads);
  const Stopwatch watch;
  auto state = std::make_shared<FitState>();
  state->data = restrict_to(std::move(shard), options.domain, team);
  state->threads = options.threads;
  state->team = &team;
  state->first_id = team.before(state->data.size());
  const Survey survey = survey_curves(state->data, options, team);
  state->grid = evaluation_grid(survey, options, state->data.notes().time_format);
  Summary& summary = state->summary;
  summary.curves = static_cast<std::size_t>(survey.curves);
  summary.observations = static_cast<std::size_t>(survey.observations);
  summary.missing = static_cast<std::size_t>(team.total(static_cast<double>(state->data.notes().missing)));
  summary.seed = options.seed;
  summary.level = options.level;
  summary.warnings = team_warnings(state->data.notes().warnings, team);

  Checkpoints checkpoints(state->data, options, team);
  summary.seconds.prior = watch.seconds();
  try {
    report(control, "prior", 0, 3);
    if (options.method == Method::css || options.method == Method::pace) {
      fit_classical(survey, options, *state);
      const std::string device = options.device == "auto" || options.method == Method::css ? "cpu" : options.device;
      state->backend = named_backend(device);
      std::tie(summary.device, summary.precision, summary.seconds.prior) =
          std::tuple(device, "double", watch.seconds());
      summary.device_reason = summary.precision_reason = "this method does not sample";
    } else {
      sample_posterior(survey, options, checkpoints, control, *state);
    }
  } catch (const Interrupted&) {
    checkpoints.save_beginning();
    throw;
  }
  summary.basis_size = static_cast<int>(state->model.basis.size());
  summary.rank = state->model.rank();
  return FitAccess::wrap(std::move(state));
}

Fit fit(Curves data, const FitOptions& options, const Control& control) {
  return fit_shard(std::move(data), options, control, Team::solo());
}

}  // namespace bfda
