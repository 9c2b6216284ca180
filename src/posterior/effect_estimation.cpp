#include "posterior/effect_estimation.hpp"

#include "common/host_random.hpp"
#include "core/text.hpp"
#include "model/normal_noise.hpp"
#include "posterior/effect_checks.hpp"
#include "posterior/effect_equations.hpp"
#include "posterior/population.hpp"
#include "posterior/simultaneous.hpp"
#include "sampler/transform.hpp"
#include "selection/grid_covariance.hpp"
#include "selection/grids.hpp"
#include "selection/prior.hpp"
#include "selection/screening.hpp"

namespace bfda {
namespace {

Address error_address(std::uint64_t seed, Index population) {
  return {seed, 3, static_cast<std::uint32_t>(population), Purpose::plug_in};
}

/// Whether these splines can represent the effects to within half a standard error.
bool can_follow(const SplineBasis& basis, const FixedEffects& effects, Interval span) {
  const SplineBasis& own_basis = effects.basis;
  const std::vector<double> times = evenly_spaced(span, 4 * std::max(basis.size(), own_basis.size()));
  const Matrix wanted = own_basis.evaluate(times, effects.estimates);
  BandedMatrix gram(basis.size());
  Matrix sums = Matrix::Zero(wanted.cols(), basis.size());
  for (Index t = 0; t < wanted.rows(); ++t) {
    const BasisRow row = basis.at(times[t]);
    row.add_outer(1, gram);
    sums.middleCols<4>(row.first) += wanted.row(t).transpose() * row.values.transpose();
  }
  gram.diagonal().array() += 1e-9;
  gram.factor();
  const Matrix missed = basis.evaluate(times, gram.solve_rows(sums).transpose()) - wanted;
  const Matrix directions = own_basis.evaluate(times, effects.directions);
  constexpr double kHarmless = 0.5;  // standard errors
  for (Index j = 1; j < wanted.cols(); ++j) {
    const Vector scales =
        error_scales(dense::product(directions, effects.errors.middleRows(j * directions.cols(), directions.cols())));
    if ((missed.col(j).array().abs() > kHarmless * scales.array()).any()) return false;
  }
  return true;
}

/// A stationary Matern kernel with a fixed weight. Long curves on a grid keep their own estimator, which is quicker.
WhitenedPrior starting_model(const DataSummary& data, PriorSettings options, const Control& control) {
  if (options.prior == PriorRecipe::automatic && !fill_a_grid(data)) {
    if (options.kernel == KernelFamily::automatic && !options.asks_for_pilot_kernel())
      options.kernel = KernelFamily::matern;
    options.delta = options.delta.value_or(Hyperparameters().delta);
  }
  WhitenedPrior start = choose_model(data, options, control);
  // A covariate may explain a group of constant curves, such as blanks, so those must count for the first estimate.
  if (const auto* noise = dynamic_cast<const NormalNoise*>(start.model.observations.get())) {
    const auto constant =
        std::ranges::count_if(data.sample, [&](const CurveView& own) { return noise->is_constant(own); });
    const auto counting = std::make_shared<NormalNoise>(*noise);
    if (belong_to_population(static_cast<double>(constant), data)) counting->constant_from = INFINITY;
    start.model.observations = counting;
  }
  return start;
}

/// A few thousand curves at random, and all whose covariates are far from the average, as a rare level's are. Choosing
/// by the covariates alone leaves least squares unbiased.
Curves starting_sample(const Curves& curves, const FixedEffects& effects) {
  constexpr double kEnough = 5000, kFar = 4;  // the latter in standard deviations
  const Eigen::ArrayXXd squares = effects.design({curves}).array().square();
  const double count = processes::total(curves.size());
  Eigen::ArrayXd variances = squares.rowwise().sum() / count;
  processes::sum({variances.data(), static_cast<std::size_t>(variances.size())});
  const std::size_t first_id = processes::before(curves.size());
  std::vector<std::size_t> chosen;
  for (std::size_t i = 0; i < curves.size(); ++i) {
    const bool is_far = (squares.col(static_cast<Index>(i)) > kFar * kFar * variances).any();
    if (is_far || Random({0, 0, 2, Purpose::subsample}, first_id + i).uniform(0) * count < kEnough) chosen.push_back(i);
  }
  return chosen.size() < curves.size() && !chosen.empty() ? subset(curves, chosen) : curves;
}

/// The curves may need fewer splines than their effects do. The process then moves to the starting model's.
WhitenedPrior model_given(const FixedEffects& effects, const Recipe& start, const DataSummary& adjusted,
                          const PriorSettings& options, const Control& control) {
  if (options.prior == PriorRecipe::toolbox) return toolbox_prior(adjusted, options);
  SelectedModel selected = select_model(adjusted, options, control);
  Candidate& process = selected.process;
  if (!options.gives_size() && !process.on_pooled_grid() &&
      !can_follow(process.interpolation.basis(), effects, adjusted.span)) {
    const bool on_grid = start.method == Method::bhm;
    process = process.moved_to(on_grid ? pooled_interpolation(adjusted, 4)
                                       : working_interpolation(adjusted, start.working_grid));
    process.sites = on_grid ? Sites::pooled_grid : Sites::splines;
  }
  return automatic_prior(std::move(selected), adjusted, options, control);
}

}  // namespace

FixedEffects begin_effects(Variables covariates, const Curves& data) {
  constexpr Index kMostTerms = 200, kSpareCurves = 3;
  FixedEffects effects{CovariateTable(std::move(covariates))};
  const Index terms = effects.table.terms();
  Matrix values = effects.table.of(data);
  const double curves = processes::total(data.size());
  if (terms > kMostTerms || static_cast<double>(terms + kSpareCurves) > curves)
    reject("{} covariates are too many for {} curves: choose at most {} with --terms", terms, curves,
           std::clamp<double>(curves - kSpareCurves, 0, kMostTerms));
  effects.centres = values.rowwise().sum() / curves;
  processes::sum({effects.centres.data(), static_cast<std::size_t>(terms)});
  values.colwise() -= effects.centres;
  Matrix scatter = dense::product(values, values.transpose()) / curves;
  processes::sum({scatter.data(), static_cast<std::size_t>(scatter.size())});
  require_independent(scatter, effects.centres, effects.table.variables().names);
  return effects;
}

FixedEffects estimate_effects(const WhitenedPrior& prior, const Curves& data, FixedEffects effects,
                              const Control& control, int recentrings) {
  constexpr Index kDraws = 64;  // for `can_follow`
  const Population guess = first_guess(prior.sampling);
  EffectEquations equations(prior.model, data, effects, guess, control);
  const EffectEquations::System system = equations.system(guess);
  equations.choose_priors(system);
  const Matrix solved = equations.solve(system, error_address(1, 0), kDraws, recentrings);
  equations.store(solved.col(0), solved.rightCols(kDraws), effects);
  return effects;
}

WhitenedPrior choose_model_with_effects(const Curves& curves, const DataSummary& data, const GridSettings& grids,
                                        const FixedEffects& unestimated, const PriorSettings& options,
                                        const Control& control) {
  // The starting model's covariance is made of the effects, so its prior takes 1 / n of them, however large they are.
  constexpr int kRecentrings = 3;
  const WhitenedPrior start = starting_model(data, options, control);
  const FixedEffects first =
      estimate_effects(start, starting_sample(curves, unestimated), unestimated, control, kRecentrings);
  std::vector<double> offsets;
  first.add_offsets({curves}, offsets);
  WhitenedPrior prior = model_given(first, start.recipe, summarise_data(curves, grids, offsets), options, control);
  if (!prior.model.observations->is_identity()) prior.model.add(first);
  prior.model.add(estimate_effects(prior, curves, unestimated, control));
  return prior;
}

void draw_effects(FitState& fit, const Control& control) {
  FixedEffects effects = *fit.model.effects();
  const auto curves = static_cast<double>(fit.curves);
  const double widening = curves / (curves - static_cast<double>(effects.centres.size()));
  for (Population& population : fit.populations) {
    for (std::vector<double>* part : {&population.root, &population.mean})
      *part = to_list(as_vector(*part) / std::sqrt(widening));
  }
  for (int j = 0; j < fit.trace.layout().probes; ++j) fit.trace(Monitored::variance, j) *= widening;

  constexpr double kWork = 1e9, kMostPopulations = 100;
  constexpr Index kDraws = 2000;
  const Population typical = average(fit.populations);
  EffectEquations equations(fit.model, fit.data, effects, typical, control);
  Vector departures;
  const EffectEquations::System usual = equations.system(typical, &departures);
  equations.choose_priors(usual);
  // Where the curves are so many that a pass is dear, the populations hardly differ.
  const std::vector<const Population*> chosen =
      thin(fit.populations, static_cast<std::size_t>(std::min(kWork / equations.work(), kMostPopulations)));
  const Index count = chosen.size() < 4 ? 1 : std::ssize(chosen), each = divide_up(kDraws, count);
  Matrix draws(usual.score.size(), each * count);
  Vector mean = Vector::Zero(draws.rows());
  for (Index j = 0; j < count; ++j) {
    const Matrix solved =
        equations.solve(count > 1 ? equations.system(*chosen[j]) : usual, error_address(fit.seed, j), each);
    draws.middleCols(j * each, each) = solved.rightCols(each).colwise() + solved.col(0);
    mean += solved.col(0) / static_cast<double>(count);
  }
  draws.colwise() -= mean;
  equations.store(mean, draws, effects);
  if (const std::optional<Index> size = equations.coarse_size()) {
    fit.summary.warnings.push_back(fmt::format(
        "with so many terms, each effect has only {} degrees of freedom: test a fine one with fewer --terms", *size));
  }
  check_effects(equations.design(), departures, effects, fit.summary.warnings);
  fit.model.add(std::move(effects));
}

}  // namespace bfda
