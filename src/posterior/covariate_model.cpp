#include "posterior/covariate_model.hpp"

#include "posterior/effect_equations.hpp"
#include "selection/grid_covariance.hpp"
#include "selection/screening.hpp"
#include "selection/whitening.hpp"

namespace bfda {

namespace {

/// A stationary Matern kernel with a fixed weight. Long curves on a grid keep their own estimator, which is quicker.
PriorSettings pilot_settings(const DataSummary& data, PriorSettings options) {
  if (options.prior != PriorRecipe::automatic || fill_a_grid(data)) return options;
  if (options.kernel == KernelFamily::automatic && !options.asks_for_pilot_kernel())
    options.kernel = KernelFamily::matern;
  options.delta = options.delta.value_or(Hyperparameters().delta);
  return options;
}

/// Holds the model to the pilot's splines.
PriorSettings on_basis_of(const WhitenedPrior& pilot, PriorSettings options) {
  options.method = pilot.recipe.method;
  if (options.method != Method::bhm) options.working_grid = pilot.recipe.working_grid;
  if (pilot.model.marginalised.has_fixed_directions()) options.sampler = Sampling::leading;
  return options;
}

}  // namespace

WhitenedPrior choose_model_with_effects(const Curves& curves, const DataSummary& data, const GridSettings& grids,
                                        const FixedEffects& unestimated, const PriorSettings& options,
                                        const Control& control) {
  WhitenedPrior pilot = choose_model(data, pilot_settings(data, options), control);
  // A covariate may explain a group of constant curves, such as blanks, so those must count for the first estimate.
  const auto constant =
      std::ranges::count_if(data.sample, [&](const CurveView& curve) { return pilot.model.noise.is_constant(curve); });
  if (belong_to_population(static_cast<double>(constant), data)) pilot.model.noise.constant_from = 0;
  const FixedEffects first = estimate_effects(pilot, curves, unestimated, control);
  const DataSummary adjusted = summarise_data(curves, grids, first.offsets(curves, 0, curves.size()));
  WhitenedPrior prior = choose_model(adjusted, options, control);
  // The curves may need fewer splines than their effects do.
  if (!options.gives_size() && !can_follow(prior.model.basis, first, data.span))
    prior = choose_model(adjusted, on_basis_of(pilot, options), control);
  prior.model.effects = first;
  prior.model.effects = estimate_effects(prior, curves, unestimated, control);
  return prior;
}

}  // namespace bfda
