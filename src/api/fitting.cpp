// The stages of a fit, in order: curves, model and prior, statistics, draws, summaries. `Fit::save` writes the files.
#include "api/options.hpp"
#include "common/parallel.hpp"
#include "condition/statistics.hpp"
#include "core/text.hpp"
#include "data/copies.hpp"
#include "data/repeated_subjects.hpp"
#include "io/checkpoint.hpp"
#include "io/reading/selection.hpp"
#include "migrations/checkpoints.hpp"
#include "posterior/checks.hpp"
#include "posterior/classical.hpp"
#include "posterior/effect_estimation.hpp"
#include "posterior/population.hpp"
#include "posterior/variation.hpp"
#include "selection/prior.hpp"

namespace bfda {
namespace {

/// The checkpoint's plan, or else a new one.
Plan settle_plan(Checkpoints& checkpoints, const Curves& curves, const DataSummary& data, const Variables& covariates,
                 const GridSettings& grids, const PriorSettings& settings, const Control& control) {
  const std::optional<FixedEffects> effects =
      covariates.names.empty() ? std::nullopt : std::optional(begin_effects(covariates, curves));
  Plan plan = checkpoints.plan([&](bool has_chains) -> Plan {
    if (has_chains) return migrations::first_release_plan(data, settings, control);
    const WhitenedPrior prior = effects ? choose_model_with_effects(curves, data, grids, *effects, settings, control)
                                        : choose_model(data, settings, control);
    return {prior, choose_route(data, prior)};
  });
  if (effects && !plan.prior.model.effects())
    migrations::add_effects(plan.prior, curves, data, *effects, settings, control);
  return plan;
}

void finish_effects(const Variables& covariates, const Control& control, FitState& fit) {
  const Stopwatch watch;
  draw_effects(fit, control);
  for (const std::string& baseline : covariates.baselines) {
    const std::size_t sign = baseline.find('=');
    fit.summary.prior.push_back({"baseline of " + baseline.substr(0, sign), baseline.substr(sign + 1)});
  }
  fit.summary.seconds.sample += watch.seconds();
}

void report_devices(FitState& fit) {
  fit.summary.devices = {{"prior", "cpu"}};
  for (const Phase phase : {Phase::statistics, Phase::sample, Phase::checks})
    fit.summary.devices.push_back(fit.processor->devices_of(phase));
  std::ranges::copy(fit.processor->take_warnings(), std::back_inserter(fit.summary.warnings));
}

}  // namespace

Fit fit(Curves data, const FitOptions& options, const Control& control) {
  validate(options);
  // A device that is not there is reported before any work.
  const auto processor = std::make_shared<Processor>(options.device);
  const ThreadLimit threads(options.threads);
  const std::jthread gpu_start = start_gpu_early(sampling_device(options), static_cast<double>(data.observations()));
  const Stopwatch watch;

  if (!data.sds().empty() && !has_automatic_prior(options))
    reject("known errors need the automatic prior, and a --method other than css and pace");
  data = restrict_to(without_copies(std::move(data)), options.domain);
  const Variables table = without_absent_levels(with_merged_forms(options.covariates), data);
  require_several_levels(table);
  const TimeFormat format = data.notes().time_format;
  const GridSettings grids{options.grid, options.grid_size, options.domain, options.period};
  DataSummary data_summary = summarise_data(data, grids);
  auto fit = std::make_shared<FitState>(begin_fit(
      std::move(data), data_summary, evaluation_grid(data_summary, grids, format), options.seed, options.level));
  std::vector<std::string>& warnings = fit->summary.warnings;
  std::ranges::copy(ineffective_options(options), std::back_inserter(warnings));
  std::ranges::copy(level_warnings(table), std::back_inserter(warnings));
  std::ranges::copy(missing_code_warnings(table, fit->data.notes().preparation), std::back_inserter(warnings));
  if (const auto warning = repeated_subjects_warning(fit->data, {&table, 1})) warnings.push_back(*warning);
  fit->threads = options.threads;
  fit->processor = processor;
  fit->bands = options.bands;
  fit->summary.bands = name_of(options.bands);
  Checkpoints checkpoints(fit->data,
                          {options.checkpoint, options.checkpoint_seconds, options.resume, identity_of(options)});
  try {
    report(control, "prior", 0, 1);
    if (options.method == Method::css || options.method == Method::pace) {
      fit_classical(data_summary, prior_settings(options), options.device, *fit);
      fit->summary.seconds.prior = watch.seconds();
      check_fit(data_summary, prior_settings(options), control, *fit);
      report_devices(*fit);
      return FitAccess::wrap(std::move(fit));
    }
    const Plan plan = settle_plan(checkpoints, fit->data, data_summary, table, grids, prior_settings(options), control);
    adopt_model(plan.prior, *fit);
    if (fit->model.effects()) data_summary = fit->summarise(grids);
    check_stop(control);
    CurveSource source(fit->data, fit->model, plan.route.kind == RouteKind::collapsed, plan.route.factors,
                       plan.prior.sampling.noise_variance);
    prepare_curves(*processor, source, fit->data, plan, options.chains, options.precision);
    fit->summary.seconds.prior = watch.seconds();
    const SamplerSettings sampler{options.chains,
                                  options.seed,
                                  {options.draws, options.burnin, options.residual_thin},
                                  options.precision,
                                  options.route};
    adopt_draws(draw_posterior(*processor, source, plan, sampler, data_summary.span, format, checkpoints.continuation(),
                               control, fit->summary),
                options.residual_thin.has_value(), *fit);
    // A checkpoint from before there were candidates ends as it would have then.
    if (!plan.prior.candidates.empty() && prior_settings(options).may_average())
      estimate_variation(data_summary, control, *fit);
    check_fit(data_summary, prior_settings(options), control, *fit);
    if (fit->model.effects()) finish_effects(table, control, *fit);
    report_devices(*fit);
  } catch (const Interrupted&) {
    checkpoints.save_beginning();
    throw;
  }
  return FitAccess::wrap(std::move(fit));
}

}  // namespace bfda
