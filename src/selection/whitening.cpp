#include "selection/whitening.hpp"

#include "core/dense.hpp"
#include "core/options.hpp"
#include "selection/grids.hpp"
#include "selection/pilot.hpp"

namespace bfda {
namespace {

/// G of an average curve.
Matrix mean_gram(const DataSummary& data, const SplineBasis& basis, const Matrix& loadings) {
  BandedMatrix gram(basis.size());
  for (const CurveView& curve : data.sample) {
    for (std::size_t j = 0; j < curve.times.size(); ++j)
      basis.at(curve.times[j]).add_outer(curve.weight(j) / static_cast<double>(data.sample.size()), gram);
  }
  return dense::product(times_banded(dense::Panel(loadings.transpose()), gram), loadings);
}

SampledTerm sampled_term(const PriorCentre& centre, const Matrix& root, double scale_unit) {
  const double unit = std::sqrt(centre.amplitude * centre.kernel.diagonal().mean() + centre.noise_variance);
  return {.mean = centre.interpolation.coefficients(centre.mean),
          .loadings = centre.interpolation.coefficients(root) / unit,
          .unit = unit,
          .scale_unit = scale_unit};
}

WhitenedPrior assemble(const PriorCentre& centre, SampledTerm sampled, SamplingPrior sampling,
                       const DataSummary& data) {
  const SplineBasis& basis = centre.interpolation.basis();
  WhitenedPrior prior = prior_for(Model(data.domain, basis, std::move(sampled), centre.noise_variance),
                                  centre.noise_variance, std::move(sampling), data);
  prior.recipe.method = centre.method;
  prior.recipe.working_grid = centre.interpolation.sites();
  prior.settings.insert(
      prior.settings.end(),
      {{"working_grid", prior.recipe.working_grid}, {"knots", basis.knots()}, {"mean", to_list(centre.mean)}});
  return prior;
}

/// With this mean, and the variance spread * mean if the user gave a spread.
GammaPrior gamma_around(double mean, double default_shape, std::optional<double> spread) {
  const double shape = spread ? mean / *spread : default_shape;
  return {shape, shape / mean};
}

}  // namespace

Hyperparameters hyperparameters_around(const ScalarCentres& centres, const PriorSettings& options) {
  const GammaPrior noise = gamma_around(1 / centres.noise_variance, centres.noise_shape, options.noise_prior_spread);
  const double delta = options.delta.value_or(centres.delta);
  const bool is_scaled = options.method == Method::bgp;
  const GammaPrior scale = gamma_around(is_scaled ? 1 / centres.amplitude : centres.amplitude * (delta - 1),
                                        kScaleShape, options.scale_prior_spread);
  return {.covariance = is_scaled ? CovarianceModel::scaled : CovarianceModel::inverse_wishart,
          .delta = delta,
          .mean_weight = options.mean_prior_weight,
          .noise_shape = noise.shape,
          .noise_rate = noise.rate + std::max(0.0, centres.lacking_squares) * centres.noise_variance / 2,
          .scale_shape = scale.shape,
          .scale_rate = scale.rate};
}

WhitenedPrior prior_for(Model model, double noise_variance, SamplingPrior sampling, const DataSummary& data) {
  const SampledTerm& sampled = model.sampled;
  Hyperparameters& hyper = sampling.hyper;
  Recipe recipe;
  std::vector<Setting> settings{{"mean_prior_weight", hyper.mean_weight},
                                {"noise_shape", hyper.noise_shape},
                                {"noise_rate", hyper.noise_rate},
                                {"scale_shape", hyper.scale_shape},
                                {"scale_rate", hyper.scale_rate}};
  if (is_correlated(hyper)) {
    recipe.delta = hyper.delta;
    settings.insert(settings.begin(), {"delta", hyper.delta});
  }
  const double variance_unit = sampled.unit * sampled.unit;
  sampling.noise_variance = noise_variance / variance_unit;
  // The Gamma prior is on s for the inverse-Wishart, and on precisions otherwise.
  hyper.scale_rate *= is_correlated(hyper) ? sampled.scale_unit : 1 / sampled.scale_unit;
  // The second term holds the noise variance above 1e-12 of the data's, below which the SSE is rounding.
  hyper.noise_rate = std::max(hyper.noise_rate / variance_unit, 1e-12 * (data.observations / 2 + hyper.noise_shape));
  return {.model = std::move(model),
          .sampling = std::move(sampling),
          .recipe = std::move(recipe),
          .settings = std::move(settings),
          .patterns = data.patterns};
}

Index numerical_rank(const Spectrum& kernel, double negligible) {
  return kernel.count_above(std::clamp(negligible, 1e-12 * kernel.values[0], 1e-3 * kernel.values[0]));
}

Matrix truncated_root(const Spectrum& kernel, double negligible) {
  return kernel.root(numerical_rank(kernel, negligible));
}

WhitenedPrior whiten(const PriorCentre& centre, const Matrix& root, const Hyperparameters& hyper,
                     const DataSummary& data) {
  SampledTerm sampled = sampled_term(centre, root, centre.amplitude);
  // A rotation leaves the prior as it is.
  const Spectrum information = decompose_symmetric(mean_gram(data, centre.interpolation.basis(), sampled.loadings));
  sampled.loadings = dense::product(sampled.loadings, information.vectors);
  return assemble(centre, std::move(sampled),
                  {.hyper = hyper,
                   .variances = Vector::Ones(root.cols()),
                   .information = information.values.cwiseMax(1e-16 * information.values[0])},
                  data);
}

WhitenedPrior whiten_components(const PriorCentre& centre, const Matrix& covariance, GammaPrior precisions,
                                Hyperparameters hyper, const DataSummary& data) {
  // Scaled so that on an even grid the eigenfunctions are unit vectors, as in the toolbox.
  Vector root = quadrature_weights(centre.interpolation.sites());
  root = (root / root.mean()).cwiseSqrt();
  const Spectrum spectrum = decompose_symmetric(root.asDiagonal() * covariance * root.asDiagonal());
  const Index count = components_explaining(spectrum.values, 0.99);
  const double scale = spectrum.values.head(count).mean();
  const SampledTerm sampled = sampled_term(
      centre, root.cwiseInverse().asDiagonal() * spectrum.vectors.leftCols(count) * std::sqrt(scale), scale);
  hyper.covariance = CovarianceModel::diagonal;
  hyper.scale_shape = precisions.shape;
  hyper.scale_rate = precisions.rate;
  WhitenedPrior prior =
      assemble(centre, sampled,
               {.hyper = hyper,
                .variances = spectrum.values.head(count) / scale,
                .information = mean_gram(data, centre.interpolation.basis(), sampled.loadings).diagonal()},
               data);
  prior.settings.insert(prior.settings.begin(), {"components", static_cast<double>(count)});
  return prior;
}

void name_recipe(PriorRecipe recipe, std::vector<Setting> settings, WhitenedPrior& prior) {
  prior.recipe.is_automatic = recipe == PriorRecipe::automatic;
  settings.insert(settings.begin(), {"recipe", name_of(recipe)});
  prior.settings.insert(prior.settings.begin(), settings.begin(), settings.end());
}

}  // namespace bfda
