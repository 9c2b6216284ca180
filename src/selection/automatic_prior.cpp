#include "selection/automatic_prior.hpp"

#include <fmt/format.h>

#include "core/run.hpp"
#include "selection/grids.hpp"
#include "selection/marginalisation.hpp"
#include "selection/model_selector.hpp"
#include "selection/pilot.hpp"
#include "selection/prior.hpp"
#include "selection/screening.hpp"

namespace bfda {
namespace {

constexpr double kRounding = 1e-12;                 // eigenvalues below this share of the largest are noise
constexpr double kNoiseShape = 1, kScaleShape = 4;  // vague for the noise; s, which the data hardly fix, within 50%
/// If the noise is vague, its prior holds it within a tenth: the chains would
/// only wander, and towards more noise, which unlike the covariance has no scatter of its own to pay for.
constexpr double kTightShape = 100;
constexpr double kKnownShape = 100;  // known errors are held within 5%, unless very many points say otherwise

void set_gamma_priors(const PriorSettings& options, Prior& prior) {
  const auto set = [](double mean, double default_shape, std::optional<double> spread, double& shape, double& rate) {
    shape = spread ? mean / *spread : default_shape;
    rate = shape / mean;
  };
  Hyperparameters& hyper = prior.hyper;
  double noise_shape =
      prior.marginalised.noise_ceiling > kVagueNoise * prior.noise_variance ? kTightShape : kNoiseShape;
  if (prior.weighted->known_variance) noise_shape = kKnownShape;
  set(1 / prior.noise_variance, noise_shape, options.noise_prior_spread, hyper.noise_shape, hyper.noise_rate);
  hyper.noise_rate += std::max(0.0, prior.lacking_squares) * prior.noise_variance / 2;
  set(prior.method == Method::bgp ? 1 / prior.amplitude : prior.amplitude * (hyper.delta - 1), kScaleShape,
      options.scale_prior_spread, hyper.scale_shape, hyper.scale_rate);
}

bool has_fixed_directions(const DataSummary& data, const Candidate& process, const PriorSettings& options) {
  if (!options.may_fix_directions() || options.sampler == Sampling::leading) return options.may_fix_directions();
  if (options.gives_size() || options.asks_for_pilot_kernel()) return false;
  return is_long(data,
                 decompose_symmetric(process.covariance)
                     .count_above(negligible_variance(data, process.interpolation.size(), process.noise_variance)));
}

/// From as many of the sample's curves as can be afforded, each with its weights.
LearnedCovariance learn_from_sample(const DataSummary& plain_data, const PriorSettings& options,
                                    SelectedModel& selected, const Control& control) {
  constexpr double kWork = 1.5e9;  // of K^3 for each curve: a few tenths of a second for a step
  Candidate& process = selected.process;
  const auto affordable = static_cast<std::size_t>(kWork / std::pow(process.interpolation.size(), 3));
  const std::size_t count = std::min(plain_data.sample.size(), std::max(affordable, process.curves.size()));
  NoiseModel noise_model = selected.noise;
  if (!noise_model.parts().any()) noise_model.variance = process.noise_variance * std::pow(selected.data->spread, 2);
  noise_model.pilot = process_distribution(*selected.data, process, process.interpolation);
  std::vector<CurveNoise> noise(count);
  weigh_each(
      noise_model, process.interpolation.basis(), count, [&](std::size_t i) { return plain_data.sample[i]; },
      [&](std::size_t i, CurveNoise own) { noise[i] = std::move(own); });
  std::vector<CurveView> curves;
  for (std::size_t i = 0; i < count; ++i) {
    if (!noise[i].stands_alone()) curves.push_back(noise[i].on(plain_data.sample[i]));
  }
  return learn_covariance(*selected.data, curves.empty() ? process.curves : curves, options, process, control);
}

/// Exact points have no residuals, so the sampler would lower the noise variance v for them. Twice the slope of the
/// log-likelihood in -log v, v (tr V^-1 - |V^-1 x|^2), is the sum of squares that they lack, in units of v.
double squares_lacking_at_bound(const DataSummary& data, const Candidate& process) {
  const auto terms = evaluate(data, process, process.curves, SampleLikelihood::Want::gradient);
  double points = 0;
  for (const CurveView& curve : process.curves) points += static_cast<double>(curve.times.size());
  const double lacking = process.noise_variance * (terms.inverse_trace - terms.residual_norm);
  return std::max(0.0, lacking) * data.observations / points;
}

}  // namespace

Spectrum kernel_spectrum(const DataSummary& data, const Candidate& process, const PriorSettings& options,
                         Prior& prior) {
  const double negligible =
      options.gives_size() ? 0 : negligible_variance(data, process.interpolation.size(), process.noise_variance);
  prior.negligible_variance = negligible * data.spread * data.spread;
  Spectrum spectrum = decompose_symmetric(process.covariance);
  prior.rank = std::max<Index>(1, spectrum.count_above(std::max(negligible, kRounding * spectrum.values[0])));
  return spectrum;
}

Prior automatic_prior(const DataSummary& plain_data, const PriorSettings& options, const Control& control) {
  const auto divide = [&](const DataSummary& data, const Candidate& process, Prior& prior) {
    const Spectrum spectrum = kernel_spectrum(data, process, options, prior);
    if (!options.gives_size()) prior.rank = sampled_rank(data, spectrum, process.noise_variance);
    const Matrix root = spectrum.root(prior.rank);
    set_marginalised_terms(data, process, root, options.mean_prior_weight, prior);
    if (prior.needs_delta(options)) prior.hyper.delta = 2 + choose_kernel_weight(data, process, root, control);
  };
  return prior_around(select_model(plain_data, options, control), plain_data, options, divide, control);
}

Prior prior_around(SelectedModel selected, const DataSummary& plain_data, const PriorSettings& options,
                   const KernelDivision& divide, const Control& control) {
  const DataSummary& data = *selected.data;
  Candidate& process = selected.process;
  report(control, "prior", 2, 3);
  const std::vector<double>& sites = process.interpolation.sites();
  const double variance = data.spread * data.spread;
  const bool empirical = options.asks_for_pilot_kernel();
  if (empirical)
    process.covariance = blend_with_kernel(choose_pilot(without_outliers(data), sites, options).covariance / variance,
                                           process.covariance);
  std::optional<LearnedCovariance>& learned = selected.learned;
  if (!learned && has_fixed_directions(data, process, options))
    learned = learn_from_sample(plain_data, options, selected, control);

  Prior prior;
  prior.method = options.method;
  if (prior.method == Method::automatic) prior.method = process.on_pooled_grid ? Method::bhm : Method::babf;
  // Between the points of a curve as rough as a random walk, the best guess is the straight line.
  prior.interpolation = process.rough && process.on_pooled_grid
                            ? interpolation_through(data, closed_sites(data, process.interpolation), 2)
                            : process.interpolation;
  prior.weighted = selected.data;
  prior.noise = std::move(selected.noise);
  if (!prior.noise.parts().any()) prior.noise.variance = process.noise_variance * variance;
  prior.noise.pilot =
      prior.noise.is_plain() ? SplineGaussian() : process_distribution(data, process, prior.interpolation, learned);
  prior.mean = (process.mean * data.spread).array() + data.centre;
  prior.kernel = process.covariance / process.covariance.diagonal().mean();
  prior.amplitude = process.covariance.diagonal().mean() * variance;
  prior.noise_variance = process.noise_variance * variance;
  if (learned) {
    set_marginalised_terms(data, process, {}, options.mean_prior_weight, prior);
    fix_weak_directions(data, process, *learned, prior);
  } else {
    divide(data, process, prior);
  }
  if (process.noise_is_bounded) prior.lacking_squares += squares_lacking_at_bound(data, process);
  prior.marginalised.possible = selected.possible;
  if (options.delta && (prior.method == Method::bhm || prior.method == Method::babf))
    prior.hyper.delta = *options.delta;
  if (prior.method == Method::bgp) prior.hyper.covariance = CovarianceModel::scaled;
  prior.hyper.mean_weight = options.mean_prior_weight;
  set_gamma_priors(options, prior);

  prior.settings.insert(prior.settings.begin(), process.settings.begin(), process.settings.end());
  prior.settings.insert(prior.settings.begin(), {"kernel", empirical ? "empirical" : process.family});
  prior.settings.push_back({"curves_consulted", static_cast<double>(process.curves.size())});
  if (empirical) prior.settings.push_back({"matern_share", kKernelShare});
  if (data.periodic) prior.settings.push_back({"period", data.range()});
  if (!empirical && !options.pilot_covariance.empty())
    prior.warnings.emplace_back("--pilot-covariance is not used: --prior auto fits --kernel matern to the data");
  if (const double ratio = prior.noise_variance / std::pow(prior.noise.typical_sd, 2);
      prior.noise.typical_sd > 0 && std::abs(std::log(ratio)) > std::log(kHarmlessRatio)) {
    prior.warnings.push_back(
        fmt::format("the values scatter {:.2g} times as much as their standard deviations say, so those were scaled by "
                    "that. Check that they are not variances or in other units",
                    std::sqrt(ratio)));
  }
  if (prior.method == Method::bfpca)
    use_components(choose_pilot(without_outliers(data), sites, options).covariance, variance, options, prior);
  return prior;
}

}  // namespace bfda
