// The stages of a fit, in order: curves, model and prior, statistics, draws, summaries. `Fit::save` writes the files.
#include "api/options.hpp"
#include "common/parallel.hpp"
#include "core/text.hpp"
#include "io/checkpoint.hpp"
#include "posterior/checks.hpp"
#include "posterior/classical.hpp"
#include "posterior/population.hpp"
#include "statistics/reduce.hpp"

namespace bfda {

Fit fit(Curves data, const FitOptions& options, const Control& control) {
  validate(options);
  // A device that is not there is reported before any work.
  const auto processor = std::make_shared<Processor>(options.device);
  const ThreadLimit threads(options.threads);
  const Stopwatch watch;

  if (!data.sds().empty() && !has_automatic_prior(options))
    reject("known errors need the automatic prior, and a --method other than css and pace");
  data = restrict_to(std::move(data), options.domain);
  const TimeFormat format = data.notes().time_format;
  const GridSettings grids{options.grid, options.grid_size, options.domain, options.period};
  const Survey survey = survey_curves(data, grids);
  auto fit = std::make_shared<FitState>(
      begin_fit(std::move(data), survey, evaluation_grid(survey, grids, format), options.seed, options.level));
  fit->threads = options.threads;
  fit->processor = processor;
  Checkpoints checkpoints(fit->data,
                          {options.checkpoint, options.checkpoint_seconds, options.resume, identity_of(options)});
  try {
    report(control, "prior", 0, 3);
    if (options.method == Method::css || options.method == Method::pace) {
      fit_classical(survey, prior_settings(options), options.device, *fit);
      fit->summary.seconds.prior = watch.seconds();
      check_fit(survey, control, *fit);
      return FitAccess::wrap(std::move(fit));
    }
    const Plan& plan = checkpoints.plan([&](bool first_release) {
      PriorSettings settings = prior_settings(options);
      settings.first_release = first_release;
      WhitenedPrior prior = choose_model(survey, settings, control);
      Plan chosen{prior, choose_route(survey, prior)};
      if (first_release) chosen.route.factors = 0;
      return chosen;
    });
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
    adopt_draws(draw_posterior(*processor, source, plan, sampler, survey.span, format, checkpoints.continuation(),
                               control, fit->summary),
                options.residual_thin.has_value(), *fit);
    check_fit(survey, control, *fit);
    processor->add_warning(fit->summary.warnings);
  } catch (const Interrupted&) {
    checkpoints.save_beginning();
    throw;
  }
  return FitAccess::wrap(std::move(fit));
}

}  // namespace bfda
