// From curves to a posterior: the order of the steps, and the summary of what ran.
#include <bfda/fit.hpp>

#include "common/parallel.hpp"
#include "core/options.hpp"
#include "core/run.hpp"
#include "core/text.hpp"
#include "core/times.hpp"
#include "posterior/curves.hpp"
#include "posterior/population.hpp"
#include "prior/grids.hpp"
#include "prior/reduce.hpp"
#include "sampler/diagnostics.hpp"
#include "sampler/hardware.hpp"

namespace bfda {
namespace {

constexpr std::size_t kMonitoredTimes = 7;

Curves restrict_to(Curves data, const std::optional<Interval>& domain) {
  const auto outside = [&](double time) { return time < domain->from || time > domain->to; };
  const auto count =
      domain ? static_cast<std::size_t>(std::count_if(data.times().begin(), data.times().end(), outside)) : 0;
  if (count == 0) return data;
  if (count == data.observations()) reject("--domain leaves out all {} points", count);
  CurvesBuilder builder;
  for (std::size_t i = 0; i < data.size(); ++i) {
    const std::span<const double> times = data.times(i);
    const auto first = std::lower_bound(times.begin(), times.end(), domain->from);
    const auto kept = static_cast<std::size_t>(std::upper_bound(first, times.end(), domain->to) - first);
    builder.add(data.name(i), {first, kept}, data.values(i).subspan(first - times.begin(), kept));
  }
  DataNotes notes = data.notes();
  notes.warnings.push_back(fmt::format("--domain leaves out {} of the {} points", count, data.observations()));
  return builder.build(std::move(notes));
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

void sample_posterior(const Survey& survey, const FitOptions& options, const Control& control, FitState& fit) {
  Stopwatch watch;
  Summary& summary = fit.summary;
  const Prior prior = options.prior == PriorRecipe::toolbox ? toolbox_prior(survey, options)
                                                            : automatic_prior(survey, options, control);
  summary.method = name_of(prior.method);
  summary.prior = prior_settings(prior, options);
  summary.warnings.insert(summary.warnings.end(), prior.warnings.begin(), prior.warnings.end());
  const WhitenedPrior whitened = whiten(prior, survey);
  fit.model = whitened.model;
  summary.basis_size = static_cast<int>(fit.model.basis.size());
  summary.rank = fit.model.rank();
  check_stop(control);

  const CurveStatistics statistics = reduce_curves({fit.data}, fit.model, Reduction::for_sampling);
  fit.trace.times = evenly_spaced(survey.span, kMonitoredTimes);
  const SamplingJob job{
      statistics,
      whitened.sampling,
      {whitened.sampling.hyper, options.seed, options.chains, false, to_list(fit.model.features(fit.trace.times)), {}},
      monitor_names(fit.trace.times, fit.data.notes().time_format)};
  RunState state = begin_run(job, options);
  const Hardware hardware = choose_hardware(job, state, options);
  state.mixed = hardware.mixed;
  summary.seconds.prior += watch.lap();

  Chains chains = run_chains(*hardware.backend, job, options, std::move(state),
                             [&](const RunState& now) { report(control, "sample", now.sweeps, now.target); });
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

Fit fit(Curves data, const FitOptions& options, const Control& control) {
  validate(options);
  named_backend(options.device);  // a device that is not there is reported before any work
  const ThreadLimit threads(options.threads);
  const Stopwatch watch;
  report(control, "prior", 0, 3);
  auto state = std::make_shared<FitState>();
  state->data = restrict_to(std::move(data), options.domain);
  state->threads = options.threads;
  const Survey survey = survey_curves(state->data, options);
  state->grid = evaluation_grid(survey, options);
  Summary& summary = state->summary;
  summary.curves = state->data.size();
  summary.observations = state->data.observations();
  summary.seed = options.seed;
  summary.level = options.level;
  summary.warnings = state->data.notes().warnings;
  summary.seconds.prior = watch.seconds();
  sample_posterior(survey, options, control, *state);
  return Fit(std::move(state));
}

}  // namespace bfda
