#include "sampler/draws.hpp"

#include "common/parallel.hpp"
#include "core/run.hpp"
#include "core/text.hpp"
#include "sampler/diagnostics.hpp"
#include "sampler/transform.hpp"

namespace bfda {
namespace {

constexpr std::size_t kMonitoredTimes = 7;

std::vector<std::string> monitor_names(const Trace& trace, TimeFormat format) {
  const MonitorLayout at = trace.layout();
  std::vector<std::string> names(at.size());
  for (const Monitored name : {Monitored::noise_variance, Monitored::scale}) names[at(name)] = name_of(name);
  for (int j = 0; j < at.probes; ++j) {
    const std::string time =
        format == TimeFormat::number ? fmt::format("{:.10g}", trace.times[j]) : time_text(trace.times[j], format);
    for (const Monitored name : {Monitored::mean, Monitored::variance})
      names[at(name, j)] = fmt::format("{}({})", name_of(name), time);
  }
  return names;
}

void store_diagnostics(const Chains& chains, const RunLength& options, Summary& summary) {
  summary.draws = chains.draws;
  summary.burnin = chains.burnin;
  summary.diagnostics = chains.diagnostics;
  summary.converged = has_converged(chains.diagnostics);
  summary.divergences = chains.divergences;
  constexpr double kMostDivergent = 0.01;  // fewer could bias no quantile that is reported
  if (const double transitions = static_cast<double>(chains.monitors[0].size());
      chains.divergences > kMostDivergent * transitions) {
    summary.warnings.push_back(fmt::format(
        "{} of {} Hamiltonian transitions diverged, so the draws may miss a part of the posterior. Run again "
        "with --route gibbs",
        chains.divergences, transitions));
  }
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
      "{:.0f} (wanted: {}), for {}. Run again with --draws {:.0f}, or with a smaller --basis-size",
      options.draws ? "" : fmt::format(" within the cap of {} draws", chains.draws), summary.max_rhat, kRhatTarget,
      summary.min_ess, kEssTarget, list_some(slow), std::ceil(growth * chains.draws / 100) * 100));
}

/// Saves the run if it is time to or if any process was asked to stop, and then stops.
void between_batches(const RunState& state, double seconds, const Continuation& continuation, const Control& control) {
  constexpr double kWorthSaving = 1;  // seconds of sweeps that a stop during the summaries would lose
  const bool stop = processes::total(control.stop.stop_requested()) > 0;
  const std::vector<double> fingerprints = processes::join<double>({&state.states[0].noise_precision, 1});
  if (std::adjacent_find(fingerprints.begin(), fingerprints.end(), std::not_equal_to<>()) != fingerprints.end()) {
    throw Error("the processes' chains have drifted apart: all must have the same kind of hardware and libraries");
  }
  continuation.save(
      state, stop || control.enough.stop_requested() || (state.sweeps == state.target && seconds > kWorthSaving));
  if (stop) throw Interrupted("interrupted");
  if (control.progress)
    control.progress({"sample", static_cast<double>(state.sweeps), static_cast<double>(state.target)});
}

/// `run(times, names, state, between_batches)` runs the chains, with monitors at those times.
Draws run_and_note(Processor& processor, const Model& model, const SamplerSettings& settings, Interval span,
                   TimeFormat format, Continuation continuation, const Control& control, Summary& summary,
                   const auto& run) {
  const Stopwatch watch;
  Trace trace{evenly_spaced(span, kMonitoredTimes)};
  std::vector<std::string> names = monitor_names(trace, format);
  if (model.levels) names.emplace_back("between_share");
  auto [chains, precision, route, reason] =
      run(trace.times, names, std::move(continuation.state), [&](const RunState& now) {
        processor.record(Phase::sample, processor.on_gpu());
        between_batches(now, watch.seconds(), continuation, control);
      });
  summary.sampler = route;
  summary.sampler_reason = reason;
  summary.device = processor.name();
  summary.device_reason = processor.reason();
  processor.end_sampling();
  const bool mixed = chains.mixed && !processor.has_left_gpu();
  summary.precision = mixed ? "mixed" : "double";
  summary.precision_reason =
      mixed == precision.mixed ? precision.reason : "the device changed, or a factorisation failed in single precision";
  summary.chains = settings.chains;
  store_diagnostics(chains, settings.length, summary);

  trace.monitors = std::move(chains.monitors);
  trace(Monitored::noise_variance) *= model.sampled.unit * model.sampled.unit;
  trace(Monitored::scale) *= model.sampled.scale_unit;
  const Vector prior_mean = model.prior_mean(trace.times);
  for (int j = 0; j < prior_mean.size(); ++j) trace(Monitored::mean, j).array() += prior_mean[j];
  summary.seconds.sample = watch.seconds();
  return {std::move(chains.kept), std::move(trace)};
}

}  // namespace

Population sum_of_levels(const Population& both) {
  const Index rank = std::ssize(both.mean) / 2;
  const Matrix roots = as_square(both.root).triangularView<Eigen::Lower>().solve(Matrix::Identity(2 * rank, 2 * rank));
  return population_of(mean_of_levels(both), dense::gram(roots.topRows(rank) + roots.bottomRows(rank)),
                       both.noise_precision);
}

Draws draw_posterior(Processor& processor, CurveSource& source, const Plan& plan, const SamplerSettings& settings,
                     Interval span, TimeFormat format, Continuation continuation, const Control& control,
                     Summary& summary) {
  const auto run = [&](const auto& times, const auto& names, std::optional<RunState> state, const auto& hook) {
    return run_sampler(processor, source, plan, settings, plan.prior.model.features(times), names, std::move(state),
                       hook, control);
  };
  return run_and_note(processor, plan.prior.model, settings, span, format, std::move(continuation), control, summary,
                      run);
}

Draws draw_posterior(Processor& processor, const SubjectData& data, const Plan& plan, const SamplerSettings& settings,
                     Interval span, TimeFormat format, Continuation continuation, const Control& control,
                     Summary& summary) {
  const auto run = [&](const auto& times, const auto& names, std::optional<RunState> state, const auto& hook) {
    return SamplerResult{run_subject_chains(processor, data, plan, settings, times, span, names, std::move(state),
                                            {hook, nullptr, control.enough}),
                         {false, "subjects are drawn in no other"},
                         name_of(plan.route.kind),
                         plan.route.reason};
  };
  Draws draws =
      run_and_note(processor, plan.prior.model, settings, span, format, std::move(continuation), control, summary, run);
  draws.levels = std::move(draws.populations);
  draws.populations.resize(draws.levels.size());
  parallel_for(draws.levels.size(), [&](std::size_t j) { draws.populations[j] = sum_of_levels(draws.levels[j]); });
  return draws;
}

}  // namespace bfda
