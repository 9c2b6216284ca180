#include <fmt/format.h>

#include "condition/conditional.hpp"
#include "selection/distinct_curves.hpp"
#include "selection/markov/markov_prior.hpp"
#include "selection/pilot.hpp"
#include "selection/prior.hpp"
#include "selection/progress.hpp"
#include "selection/screening.hpp"
#include "selection/whitening.hpp"

namespace bfda {
namespace {

/// Exact points and runs of equally rounded ones have no residuals, so the sampler would lower the noise variance v for
/// them. Twice the slope of the log-likelihood in -log v, v (tr V^-1 - |V^-1 x|^2), is the sum of squares that they
/// lack, in units of v.
double squares_lacking_at_bound(const DataSummary& data, const Candidate& process) {
  if (!process.noise_is_bounded &&
      process.noise_variance * data.variance() > (1 + kNegligibleShare) * data.least_variance)
    return 0;
  const SampleLikelihood::NoiseScore score = process.likelihood(data).gradient(process.parameters()).noise;
  const double lacking = process.noise_variance * (score.inverse_trace - score.residual_norm);
  return std::max(0.0, lacking) * data.observations / count_points(process.curves);
}

Hyperparameters hyperparameters(const SelectedModel& selected, const Division& division, const PriorCentre& centre,
                                const PriorSettings& options) {
  const DataSummary& data = *selected.data;
  return hyperparameters_around(
      {.noise_variance = centre.noise_variance,
       .noise_shape = data.known_variance || selected.noise_is_vague ? kTightShape : kNoiseShape,
       .lacking_squares = division.extra_noise_squares + squares_lacking_at_bound(data, selected.process),
       .amplitude = centre.amplitude,
       .delta = division.delta},
      options);
}

bool fixes_directions(const DataSummary& data, const Candidate& process, const PriorSettings& options) {
  if (!options.may_fix_directions() || options.sampler == Sampling::leading) return options.may_fix_directions();
  if (options.gives_size() || options.asks_for_pilot_kernel()) return false;
  const double negligible = negligible_variance(data, process.interpolation.size(), process.noise_variance);
  return is_long(data, decompose_symmetric(process.covariance).count_above(negligible));
}

/// From as many of the sample's curves as can be afforded, each with its weights.
LearnedCovariance learn_from_sample(const DataSummary& plain_data, const PriorSettings& options,
                                    SelectedModel& selected, const Control& control) {
  Candidate& process = selected.process;
  const auto affordable = static_cast<std::size_t>(kMostPassWork / std::pow(process.interpolation.size(), 3));
  const std::size_t count = std::min(plain_data.sample.size(), std::max(affordable, process.curves.size()));
  const std::vector<WorkingData> working =
      linearise(selected.observations(process.interpolation), process.interpolation.basis(), count,
                [&](std::size_t i) { return plain_data.sample[i]; });
  std::vector<CurveView> curves;
  for (std::size_t i = 0; i < count; ++i) {
    if (!working[i].stands_alone()) curves.push_back(working[i].on(plain_data.sample[i]));
  }
  const DistinctCurves distinct(curves.empty() ? process.curves : curves);
  return learn_covariance(*selected.data, distinct.curves, options,
                          selected.noise_is_vague || selected.data->known_variance, process, control);
}

std::vector<Setting> recipe_settings(const SelectedModel& selected, const Division& division,
                                     const PriorSettings& options) {
  const Candidate& process = selected.process;
  std::vector<Setting> settings{{"kernel", options.asks_for_pilot_kernel() ? "empirical" : process.kernel_name()}};
  for (const auto* part : {&process.settings, &division.settings})
    settings.insert(settings.end(), part->begin(), part->end());
  settings.push_back({"curves_consulted", static_cast<double>(process.curves.size())});
  if (options.asks_for_pilot_kernel()) settings.push_back({"matern_share", kKernelShare});
  if (const auto& correlation = selected.noise.correlation) {
    settings.push_back({"noise_range", correlation->range});
    settings.push_back({"noise_correlated_share", correlation->share});
    settings.push_back(
        {"noise_correlation", correlation->share * std::exp(-typical_gap(*selected.data) / correlation->range)});
  }
  if (selected.noise.step) settings.push_back({"rounding", *selected.noise.step});
  if (selected.data->periodic) settings.push_back({"period", selected.data->range()});
  return settings;
}

/// Whether positive curves differ by factors, and their errors are about proportional to them. The largest curves then
/// depart further from the mean than one covariance allows, and that is partly taken for their noise.
bool looks_lognormal(const DataSummary& data, const NormalNoise& noise) {
  const auto& [levels, logs] = noise.by_level;
  if (levels.empty() || !(levels.front() > 0)) return false;
  const double exponent = (logs.back() - logs.front()) / 2 / std::log(levels.back() / levels.front());
  Eigen::ArrayXd sizes(data.sample.size());
  for (Index i = 0; i < sizes.size(); ++i) {
    const auto values = as_vector(data.sample[i].values);
    if (!(values.minCoeff() > 0)) return false;
    sizes[i] = std::log(values.maxCoeff());
  }
  return exponent > kProportionalExponents.from && exponent < kProportionalExponents.to &&
         (sizes - sizes.mean()).square().mean() > kLeastLogSpread * kLeastLogSpread;
}

std::vector<std::string> recipe_warnings(const SelectedModel& selected, double variance, const PriorSettings& options) {
  const NormalNoise& noise = selected.noise;
  std::vector<std::string> warnings;
  if (!options.asks_for_pilot_kernel() && !options.pilot_covariance.empty())
    warnings.emplace_back("--pilot-covariance is not used: --prior auto fits --kernel matern to the data");
  if (const auto warning = known_errors_warning(noise, variance)) warnings.push_back(*warning);
  if (options.family == Family::normal && looks_lognormal(*selected.data, noise)) {
    warnings.emplace_back(
        "the noise grows in proportion to the values, and the curves differ widely in size. The largest are then drawn "
        "towards the others, and their bands may be too narrow. Try --family lognormal");
  }
  return warnings;
}

WhitenedPrior::Origin origin_of(const SelectedModel& selected) {
  const std::optional<LearnedCovariance>& learned = selected.learned;
  if (!learned) return {{}, selected.data->patterns};
  Matrix kernel = learned->kernel;
  kernel.diagonal().array() -= learned->nugget;
  return {selected.data->variance() *
              selected.interpolation().covariance(learned->unscaled(learned->unscaled(kernel).transpose())),
          selected.data->patterns};
}

Matrix pilot_covariance(const SelectedModel& selected, const PriorSettings& options) {
  return choose_pilot(without_outliers(*selected.data), selected.process.interpolation.sites(), options).covariance;
}

}  // namespace

std::optional<std::string> known_errors_warning(const NormalNoise& noise, double variance) {
  const double ratio = noise.typical_sd ? variance / std::pow(*noise.typical_sd, 2) : 1;
  if (!(std::abs(std::log(ratio)) > std::log(kHarmlessRatio))) return std::nullopt;
  return fmt::format(
      "the values scatter {:.2g} times as much as their standard deviations say, so those were scaled by that. Check "
      "that they are not variances or in other units",
      std::sqrt(ratio));
}

void apply_pilot_kernel(const PriorSettings& options, SelectedModel& selected) {
  if (!options.asks_for_pilot_kernel()) return;
  Matrix& kernel = selected.process.covariance;
  kernel = blend_with_kernel(pilot_covariance(selected, options) / selected.data->variance(), kernel);
}

WhitenedPrior prior_around(const SelectedModel& selected, const Division& division, const PriorSettings& options) {
  const DataSummary& data = *selected.data;
  PriorCentre centre = selected.centre();
  if (options.method != Method::automatic) centre.method = options.method;
  centre.noise_variance *= division.noise_factor;
  const Hyperparameters hyper = hyperparameters(selected, division, centre, options);
  const GammaPrior precisions = options.precision_prior.value_or(GammaPrior{0.001, 0.001 * data.variance()});
  WhitenedPrior prior = centre.method == Method::bfpca
                            ? whiten_components(centre, pilot_covariance(selected, options), precisions, hyper, data)
                            : whiten(centre, division.root, hyper, data);
  for (const auto& term : division.terms) prior.model.add(term);
  if (selected.noise.parts().by_level) prior.model.add(LevelError(selected.noise.by_level));
  if (!selected.noise.is_identity())
    prior.model.observations = std::make_shared<NormalNoise>(selected.observations(centre.interpolation));
  name_recipe(PriorRecipe::automatic, recipe_settings(selected, division, options), prior);
  prior.warnings = recipe_warnings(selected, centre.noise_variance, options);
  return prior;
}

WhitenedPrior automatic_prior(Selection selected, const DataSummary& plain_data, const PriorSettings& options,
                              const Control& control) {
  begin_stage(control, 1);
  apply_pilot_kernel(options, selected);
  if (!selected.learned && fixes_directions(*selected.data, selected.process, options))
    selected.learned = learn_from_sample(plain_data, options, selected, control);
  const Division division =
      selected.learned ? divide_learned(selected, *selected.learned) : divide_kernel(selected, options, control);
  WhitenedPrior prior = prior_around(selected, division, options);
  if (options.has_subjects) {
    prior.origins = {origin_of(selected)};
    std::ranges::transform(selected.rivals, std::back_inserter(prior.origins), origin_of);
  }
  if (selected.warning) prior.warnings.push_back(*selected.warning);
  std::ranges::transform(selected.rivals, std::back_inserter(prior.model.rivals), to_rival);
  prior.candidates = std::move(selected.candidates);
  return prior;
}

WhitenedPrior choose_model(const DataSummary& data, const PriorSettings& options, const Control& control) {
  const Control searching = with_search_progress(control);
  std::optional<WhitenedPrior> markov = markov_prior(data, options, searching);
  return markov ? *std::move(markov) : choose_dense_model(data, options, searching);
}

WhitenedPrior choose_dense_model(const DataSummary& data, const PriorSettings& options, const Control& control) {
  if (options.prior == PriorRecipe::toolbox) return toolbox_prior(data, options);
  return automatic_prior(select_model(data, options, control), data, options, control);
}

}  // namespace bfda
