// The stages of a fit, in order: curves, model and prior, statistics, draws, summaries. `Fit::save` writes the files.
#include "api/options.hpp"
#include "common/parallel.hpp"
#include "condition/statistics.hpp"
#include "core/text.hpp"
#include "data/copies.hpp"
#include "data/repeated_subjects.hpp"
#include "io/checkpoint.hpp"
#include "io/reading/selection.hpp"
#include "posterior/checks.hpp"
#include "posterior/classical.hpp"
#include "posterior/effect_equations.hpp"
#include "posterior/effects.hpp"
#include "posterior/population.hpp"
#include "selection/whitening.hpp"

namespace bfda {
namespace {

/// The stages see the curves less their covariates' effects. Those are first estimated under a pilot model, which takes
/// them for variation between the curves.
class Covariates {
 public:
  /// Leaves the fit with the rest of the data, and `data_summary` with that of the rest.
  Covariates(const Variables& table, const FitOptions& options, const GridSettings& grids, const Control& control,
             DataSummary& data_summary, FitState& fit)
      : effects_(begin_effects(table, fit.data)),
        pilot_(choose_model(data_summary, prior_settings(options), control)),
        data_(std::move(fit.data)) {
    estimate_effects(pilot_, data_, data_, effects_, control);
    fit.data = without_effects(data_, effects_, pilot_.model.basis);
    data_summary = summarise_data(fit.data, grids);
  }

  /// The curves may need fewer splines than their effects do.
  [[nodiscard]] WhitenedPrior choose(const DataSummary& data_summary, PriorSettings settings,
                                     const Control& control) const {
    WhitenedPrior prior = choose_model(data_summary, settings, control);
    if (settings.gives_size() || can_follow(prior.model.basis, effects_, pilot_.model.basis, data_summary.span))
      return prior;
    settings.method = parse_choice<Method>("method", pilot_.method);
    if (settings.method != Method::bhm)
      settings.working_grid =
          std::get<std::vector<double>>(std::ranges::find(pilot_.settings, "working_grid", &Setting::name)->value);
    if (pilot_.model.marginalised.has_fixed_directions()) settings.sampler = Sampling::leading;
    return choose_model(data_summary, settings, control);
  }

  void renew(const WhitenedPrior& prior, const GridSettings& grids, const Control& control, DataSummary& data_summary,
             FitState& fit) {
    estimate_effects(prior, data_, fit.data, effects_, control);
    fit.data = without_effects(data_, effects_, prior.model.basis);
    data_summary = summarise_data(fit.data, grids);
  }

  void finish(const Control& control, FitState& fit) && {
    const Stopwatch watch;
    draw_effects(data_, fit, effects_, control);
    for (const std::string& baseline : effects_.table.variables().baselines) {
      const std::size_t sign = baseline.find('=');
      fit.summary.prior.push_back({"baseline of " + baseline.substr(0, sign), baseline.substr(sign + 1)});
    }
    fit.data = std::move(data_);
    fit.effects = std::move(effects_);
    fit.summary.seconds.sample += watch.seconds();
  }

 private:
  FixedEffects effects_;
  WhitenedPrior pilot_;
  Curves data_;
};

}  // namespace

Fit fit(Curves data, const FitOptions& options, const Control& control) {
  validate(options);
  // A device that is not there is reported before any work.
  const auto processor = std::make_shared<Processor>(options.device);
  const ThreadLimit threads(options.threads);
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
  fit->summary.bands = name_of(options.bands);
  Checkpoints checkpoints(fit->data,
                          {options.checkpoint, options.checkpoint_seconds, options.resume, identity_of(options)});
  try {
    report(control, "prior", 0, 3);
    if (options.method == Method::css || options.method == Method::pace) {
      fit_classical(data_summary, prior_settings(options), options.device, *fit);
      fit->summary.seconds.prior = watch.seconds();
      check_fit(data_summary, control, *fit);
      return FitAccess::wrap(std::move(fit));
    }
    std::optional<Covariates> covariates;
    if (!table.names.empty()) covariates.emplace(table, options, grids, control, data_summary, *fit);
    const Plan& plan = checkpoints.plan([&](bool first_release) {
      PriorSettings settings = prior_settings(options);
      settings.first_release = first_release;
      WhitenedPrior prior = covariates ? covariates->choose(data_summary, settings, control)
                                       : choose_model(data_summary, settings, control);
      Plan chosen{prior, choose_route(data_summary, prior)};
      if (first_release) chosen.route.factors = 0;
      return chosen;
    });
    if (covariates) covariates->renew(plan.prior, grids, control, data_summary, *fit);
    adopt_model(plan.prior, *fit);
    check_stop(control);
    CurveSource source(fit->data, fit->model, plan.route.kind == RouteKind::collapsed, plan.route.factors);
    prepare_curves(*processor, source, plan, options.chains);
    fit->summary.seconds.prior = watch.seconds();
    const SamplerSettings sampler{options.chains,
                                  options.seed,
                                  {options.draws, options.burnin, options.residual_thin},
                                  options.precision,
                                  options.route};
    adopt_draws(draw_posterior(*processor, source, plan, sampler, data_summary.span, format, checkpoints.continuation(),
                               control, fit->summary),
                options.residual_thin.has_value(), *fit);
    check_fit(data_summary, control, *fit);
    if (covariates) std::move(*covariates).finish(control, *fit);
    processor->add_warning(fit->summary.warnings);
  } catch (const Interrupted&) {
    checkpoints.save_beginning();
    throw;
  }
  return FitAccess::wrap(std::move(fit));
}

}  // namespace bfda
