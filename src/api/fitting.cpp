// The stages of a fit, in order: curves, model and prior, statistics, draws, summaries. `Fit::save` writes the files.
#include <set>

#include "api/options.hpp"
#include "common/parallel.hpp"
#include "condition/statistics.hpp"
#include "core/text.hpp"
#include "data/copies.hpp"
#include "data/design.hpp"
#include "data/repeated_subjects.hpp"
#include "io/checkpoint.hpp"
#include "io/reading/selection.hpp"
#include "migrations/checkpoints.hpp"
#include "posterior/checks.hpp"
#include "posterior/classical.hpp"
#include "posterior/comparisons.hpp"
#include "posterior/effect_draws.hpp"
#include "posterior/effect_estimation.hpp"
#include "posterior/population.hpp"
#include "posterior/propagation.hpp"
#include "posterior/site_estimation.hpp"
#include "posterior/variation.hpp"
#include "selection/prior.hpp"
#include "selection/subject_prior.hpp"

namespace bfda {
namespace {

/// The covariates as the curves have them, and whether the options have recoded them.
struct Covariates {
  Variables table;
  bool is_recoded;
};

Covariates match_covariates(const FitOptions& options, Curves& data) {
  const Variables given = with_merged_forms(with_subjects_rows(options.covariates, data));
  if (options.drop_unmatched && !given.names.empty()) data = without_unmatched(std::move(data), given);
  const Variables factors = with_factors(given, options.terms);
  const Variables present = without_absent_levels(factors, data);
  require_several_levels(present);
  Variables table = with_design(present, options.terms, options.baseline);
  const bool is_recoded = factors.names != given.names || table.names != present.names;
  return {std::move(table), is_recoded};
}

std::vector<std::string> input_warnings(const FitOptions& options, const Curves& data, const Variables& table) {
  std::vector<std::string> warnings = ineffective_options(options, has_subjects(data));
  for (const auto& more :
       {level_warnings(table), missing_code_warnings(table, data.notes().preparation), comparison_warnings(table)})
    warnings.insert(warnings.end(), more.begin(), more.end());
  if (!has_subjects(data)) {
    if (const auto warning = repeated_subjects_warning(data, {&table, 1})) warnings.push_back(*warning);
    return warnings;
  }
  const std::set<std::string> distinct(data.notes().subjects.groups.begin(), data.notes().subjects.groups.end());
  if (const auto twins = near_twins_warning(std::vector(distinct.begin(), distinct.end()), "subjects"))
    warnings.push_back(*twins);
  return warnings;
}

/// The fit's curves become the family's working values, unless those are sites, which need a model.
void begin_family(const FitOptions& options, bool has_sites, FitState& fit) {
  Summary& summary = fit.summary;
  summary.family = name_of(options.family);
  summary.link = name_of(link_of(options.family));
  fit.link_scale = options.link_scale && options.family != Family::normal;
  summary.curves_scale = fit.link_scale ? "link" : "data";
  summary.censored = static_cast<std::size_t>(processes::total(as_vector(fit.data.censoring()).cwiseAbs().sum()));
  if (options.family != Family::normal || has_sites) {
    fit.given = fit.data;
    if (!has_sites) fit.data = working_logarithms(fit.given);
  } else if (const auto warning = discrete_values_warning(fit.data)) {
    summary.warnings.push_back(*warning);
  }
}

/// The checkpoint's plan, or else a new one. `data` is the summary of the fit's curves.
Plan settle_plan(Checkpoints& checkpoints, FitState& fit, const DataSummary& data, const Variables& covariates,
                 const GridSettings& grids, const PriorSettings& settings, const Control& control) {
  const std::optional<FixedEffects> effects =
      covariates.names.empty() ? std::nullopt : std::optional(begin_effects(covariates, fit.data));
  if (fit.subjects) require_estimable(*fit.subjects, effects ? &*effects : nullptr);
  const ModelChoice choose = [&](const DataSummary& own, const PriorSettings& options) {
    WhitenedPrior prior = effects ? choose_model_with_effects(fit.data, own, grids, *effects, options, control)
                                  : choose_model(own, options, control);
    if (fit.subjects) prior = choose_levels(std::move(prior), *fit.subjects, own, options, control);
    prior.model.family = options.family;
    return prior;
  };
  Plan plan = checkpoints.plan([&](bool has_chains) -> Plan {
    if (has_chains) return migrations::first_release_plan(data, settings, control);
    if (!settings.has_sites) {
      const WhitenedPrior prior = choose(data, settings);
      return {prior, choose_route(data, prior)};
    }
    WhitenedPrior prior = choose_with_sites(grids, settings, choose, effects || fit.subjects, control, fit);
    DataSummary apart = data;  // each curve's sites are its own
    apart.commonest = 1;
    prior.patterns = data.curves;
    return {prior, choose_route(apart, prior)};
  });
  if (effects && !plan.prior.model.effects())
    migrations::add_effects(plan.prior, fit.data, data, *effects, settings, control);
  return plan;
}

/// `watch` has run since the fit began.
Draws draw_fit(const Plan& plan, const FitOptions& options, Interval span, Checkpoints& checkpoints,
               const Stopwatch& watch, const Control& control, FitState& fit) {
  const auto draw_from = [&](auto& statistics) {
    fit.summary.seconds.prior = watch.seconds();
    const SamplerSettings sampler{options.chains,
                                  options.seed,
                                  {options.draws, options.burnin, options.residual_thin},
                                  options.precision,
                                  options.route};
    return draw_posterior(*fit.processor, statistics, plan, sampler, span, fit.data.notes().time_format,
                          checkpoints.continuation(), control, fit.summary);
  };
  if (fit.subjects) {
    fit.processor->keep_to_host("subjects go to a GPU only if --device names it");
    const SubjectData statistics = reduce_subjects(*fit.subjects, fit.model, control);
    return draw_from(statistics);
  }
  CurveSource source(fit.data, fit.model, plan.route.kind == RouteKind::collapsed, plan.route.factors,
                     plan.prior.sampling.noise_variance);
  prepare_curves(*fit.processor, source, fit.data, plan, options.chains, options.precision);
  return draw_from(source);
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
  data = restrict_to(without_copies(with_named_subjects(std::move(data), {&options.covariates.groupings})),
                     options.domain);
  if (has_subjects(data)) validate_for_subjects(options);
  require_possible(options.family, data);
  const auto [table, is_recoded] = match_covariates(options, data);
  PriorSettings settings = prior_settings(options);
  settings.has_subjects = has_subjects(data);
  settings.family = options.family;
  settings.has_sites = is_discrete(options.family) || processes::total(data.censoring().size()) > 0;
  if (settings.has_sites) validate_for_sites(options);
  const TimeFormat format = data.notes().time_format;
  const GridSettings grids{options.grid, options.grid_size, options.domain, options.period};
  DataSummary data_summary = summarise_data(data, grids);
  auto fit = std::make_shared<FitState>(begin_fit(
      std::move(data), data_summary, evaluation_grid(data_summary, grids, format), options.seed, options.level));
  std::ranges::copy(input_warnings(options, fit->data, table), std::back_inserter(fit->summary.warnings));
  Checkpoints checkpoints(fit->data, {options.checkpoint, options.checkpoint_seconds, options.resume,
                                      identity_of(options, is_recoded ? table : options.covariates)});
  begin_family(options, settings.has_sites, *fit);
  if (fit->data.notes().kind == ValueKind::logarithms) data_summary = fit->summarise(grids);
  if (settings.has_subjects) {
    fit->subjects = std::make_shared<SubjectCurves>(fit->data);
    fit->summary.subjects = static_cast<std::size_t>(fit->subjects->count());
  }
  fit->threads = options.threads;
  fit->processor = processor;
  fit->bands = options.bands;
  fit->summary.bands = name_of(options.bands);
  try {
    report(control, "prior", 0, 1);
    if (options.method == Method::css || options.method == Method::pace) {
      fit_classical(data_summary, settings, options.device, *fit);
      fit->model.family = options.family;
      fit->summary.seconds.prior = watch.seconds();
      check_fit(data_summary, settings, control, *fit);
      report_devices(*fit);
      return FitAccess::wrap(std::move(fit));
    }
    const Plan plan = settle_plan(checkpoints, *fit, data_summary, table, grids, settings, control);
    adopt_model(plan.prior, *fit);
    if (settings.has_sites) set_sampled_sites(plan.prior, control, *fit);
    if (fit->model.effects() && !settings.has_sites) data_summary = fit->summarise(grids);
    check_stop(control);
    Draws draws = draw_fit(plan, options, data_summary.span, checkpoints, watch, control, *fit);
    if (settings.has_sites) {
      finish_with_sites(plan.prior, std::move(draws), options.residual_thin.has_value(), data_summary, control, *fit);
    } else {
      adopt_draws(std::move(draws), options.residual_thin.has_value(), *fit);
      // A checkpoint from before there were candidates ends as it would have then.
      if (!plan.prior.candidates.empty() && settings.may_average() && !fit->subjects)
        estimate_variation(data_summary, control, *fit);
    }
    check_fit(data_summary, settings, control, *fit);
    if (fit->model.effects()) finish_effects(table, control, *fit);
    report_devices(*fit);
  } catch (const Interrupted&) {
    checkpoints.save_beginning();
    throw;
  }
  return FitAccess::wrap(std::move(fit));
}

}  // namespace bfda
