#include "posterior/effect_estimation.hpp"

#include "common/host_random.hpp"
#include "core/limits.hpp"
#include "core/text.hpp"
#include "model/normal_noise.hpp"
#include "posterior/effect_equations.hpp"
#include "posterior/population.hpp"
#include "sampler/transform.hpp"
#include "selection/effect_resolution.hpp"
#include "selection/grid_covariance.hpp"
#include "selection/markov/markov_prior.hpp"
#include "selection/prior.hpp"
#include "selection/progress.hpp"
#include "selection/screening.hpp"
#include "selection/subject_prior.hpp"

namespace bfda {
namespace {

/// The covariates' covariance over all processes, from their centred values.
Matrix scatter_of(const Matrix& design) {
  Matrix scatter = dense::gram(design) / processes::total(static_cast<std::size_t>(design.cols()));
  processes::sum({scatter.data(), static_cast<std::size_t>(scatter.size())});
  return scatter;
}

/// The same noise, under which a constant curve belongs to the population like any other.
std::shared_ptr<const ObservationModel> counting_constant_curves(std::shared_ptr<const ObservationModel> observations) {
  const auto* noise = dynamic_cast<const NormalNoise*>(observations.get());
  if (noise == nullptr) return observations;
  const auto counting = std::make_shared<NormalNoise>(*noise);
  counting->constant_from = INFINITY;
  return counting;
}

/// The start's splines resolve the effects too, which may be finer than the curves are without them.
MarkovSearch search_after(const WhitenedPrior& start) {
  if (!start.model.is_markov()) return {};
  const std::vector<double>& knots = start.model.basis.knots();
  return {.widest_spacing = knots[1] - knots[0]};
}

/// A few thousand curves at random, and all with a high leverage x' S^-1 x. That averages p for p covariates with the
/// covariance S, and is about 1 / q for a level with the share q. Choosing by x alone leaves least squares unbiased.
Curves starting_sample(const Curves& curves, const Matrix& design, const Matrix& scatter) {
  constexpr double kEnough = 5000;
  const double high = 20 + 2 * static_cast<double>(design.rows());
  const Vector leverages =
      nearest_factor(scatter).forward(dense::Panel(design.transpose())).view().rowwise().squaredNorm();
  const double count = processes::total(curves.size());
  const std::size_t first_id = processes::before(curves.size());
  std::vector<std::size_t> chosen;
  for (std::size_t i = 0; i < curves.size(); ++i) {
    const bool is_drawn = Random({0, 0, 2, Purpose::subsample}, first_id + i).uniform(0) * count < kEnough;
    if (is_drawn || leverages[static_cast<Index>(i)] > high) chosen.push_back(i);
  }
  return chosen.size() < curves.size() && !chosen.empty() ? subset(curves, chosen) : curves;
}

/// For data that have these effects as offsets.
WhitenedPrior model_given(const FixedEffects& effects, const Matrix& scatter, const DataSummary& adjusted,
                          const MarkovSearch& search, const PriorSettings& options, const Control& control) {
  if (options.prior == PriorRecipe::toolbox) return toolbox_prior(adjusted, options);
  std::optional<WhitenedPrior> prior = markov_prior(adjusted, options, control, search);
  if (!prior) {
    Selection selected = select_model(adjusted, options, control);
    if (!options.gives_size()) resolve_effects(effects, scatter, selected);
    prior = automatic_prior(std::move(selected), adjusted, options, control);
  }
  if (!prior->model.observations->is_identity()) prior->model.add(effects);  // the weights depend on them
  return *std::move(prior);
}

}  // namespace

PriorSettings starting_settings(const DataSummary& data, PriorSettings options) {
  if (options.prior != PriorRecipe::automatic || fill_a_grid(data)) return options;
  if (options.kernel == KernelFamily::automatic && !options.asks_for_pilot_kernel())
    options.kernel = KernelFamily::matern;
  options.delta = options.delta.value_or(Hyperparameters().delta);
  return options;
}

WhitenedPrior starting_model(const DataSummary& data, const PriorSettings& options, const Control& control) {
  std::optional<WhitenedPrior> markov = markov_prior(data, options, control, {.rounds = 1});
  WhitenedPrior start =
      markov ? *std::move(markov) : choose_dense_model(data, starting_settings(data, options), control);
  // A covariate may explain a group of constant curves, such as blanks, so those must count for the first estimate.
  if (const auto* noise = dynamic_cast<const NormalNoise*>(start.model.observations.get())) {
    const auto constant =
        std::ranges::count_if(data.sample, [&](const CurveView& own) { return noise->is_constant(own); });
    if (belong_to_population(static_cast<double>(constant), data))
      start.model.observations = counting_constant_curves(start.model.observations);
  }
  return start;
}

FixedEffects begin_effects(Variables covariates, const Curves& data) {
  constexpr Index kMostTerms = kMostCovariates, kSpareCurves = 3;
  FixedEffects effects{CovariateTable(std::move(covariates))};
  const Index terms = effects.table.terms();
  const Matrix values = effects.table.of(data, ". Give --drop-unmatched to leave such curves out");
  const double curves = processes::total(data.size());
  if (terms > kMostTerms || static_cast<double>(terms + kSpareCurves) > curves)
    reject("{} covariates are too many for {} curves: choose at most {} with --terms", terms, curves,
           std::clamp<double>(curves - kSpareCurves, 0, kMostTerms));
  effects.centres = values.rowwise().sum() / curves;
  processes::sum({effects.centres.data(), static_cast<std::size_t>(terms)});
  require_independent(scatter_of(values.colwise() - effects.centres), effects.centres, effects.table.variables().names);
  return effects;
}

FixedEffects estimate_effects(const WhitenedPrior& prior, const Curves& data, FixedEffects effects,
                              const Control& control, int iterations, const SubjectCurves* subjects) {
  const Population guess = first_guess(prior.sampling);
  const Model& model = prior.model;
  EffectEquations equations(model, data, effects, guess, control, subjects);
  const EffectEquations::System system = equations.system(
      subjects == nullptr
          ? unit_covariance(model, guess)
          : unit_covariance(model, model.sampled.mean, model.levels->between.leading, model.levels->within.leading,
                            prior.sampling.noise_variance * std::pow(model.sampled.unit, 2)));
  equations.choose_priors(system);
  const Matrix solved = equations.solve(system, error_address(1, 0), 1, iterations);
  equations.store(solved.col(0), solved.col(1), effects);
  return effects;
}

WhitenedPrior choose_model_with_effects(const Curves& curves, const DataSummary& data, const GridSettings& grids,
                                        const FixedEffects& unestimated, const PriorSettings& options,
                                        const Control& control) {
  // The starting model's covariance is made of the effects, so its prior takes 1 / n of them, however large they are.
  constexpr int kIterations = 3;
  constexpr double kStartsShare = 0.3;
  const Control starting = with_search_progress(control, {0, kStartsShare});
  const WhitenedPrior start = starting_model(data, options, starting);
  const MarkovSearch search = search_after(start);
  const Matrix design = unestimated.design({curves}), scatter = scatter_of(design);
  const Curves sample = starting_sample(curves, design, scatter);
  FixedEffects first = estimate_effects(start, sample, unestimated, control, kIterations);
  const auto summarise = [&] {
    std::vector<double> offsets;
    first.add_offsets({curves}, offsets);
    return summarise_data(curves, grids, offsets);
  };
  DataSummary adjusted = summarise();
  // Effects that dwarf the curves' own variation have left the priors far too wide, so the start is made anew.
  constexpr double kDwarfing = 10;
  constexpr int kMostRestarts = 3;
  double spread = data.spread;
  for (int restart = 0; restart < kMostRestarts && spread > kDwarfing * adjusted.spread; ++restart) {
    spread = adjusted.spread;
    const WhitenedPrior again =
        model_given(first, scatter, adjusted, search, starting_settings(adjusted, options), starting);
    first = estimate_effects(again, sample, first, control);
    adjusted = summarise();
  }
  WhitenedPrior prior =
      model_given(first, scatter, adjusted, search, options, with_search_progress(control, {kStartsShare, 1}));
  prior.model.add(estimate_effects(prior, curves, first, control));
  return prior;
}

WhitenedPrior choose_levels(WhitenedPrior selected, const SubjectCurves& subjects, const DataSummary& data,
                            const PriorSettings& options, const Control& control) {
  // A subject's other curves do tell of a constant one, where it was not seen.
  selected.model.observations = counting_constant_curves(selected.model.observations);
  for (Rival& rival : selected.model.rivals) rival.observations = counting_constant_curves(rival.observations);
  if (const FixedEffects* effects = selected.model.effects()) {
    const WhitenedPrior first = with_subject_levels(selected, subjects, data, options, control);
    // The levels allow for the degrees of freedom of effects that are not shrunk.
    const int iterations = SubjectDesign(subjects, effects).is_sparse() ? 0 : 3;
    selected.model.add(estimate_effects(first, subjects.own(), *effects, control, iterations, &subjects));
  }
  WhitenedPrior prior = with_subject_levels(selected, subjects, data, options, control);
  prior.model.rivals = rivals_with_levels(selected, subjects, data, options, control);
  return prior;
}

}  // namespace bfda
