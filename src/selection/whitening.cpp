#include "selection/whitening.hpp"

#include "core/dense.hpp"
#include "core/options.hpp"

namespace bfda {
namespace {

/// G of an average curve.
Matrix mean_gram(const DataSummary& data, const SplineBasis& basis, const Matrix& loadings) {
  BandedMatrix gram(basis.size());
  for (const CurveView& curve : data.sample) {
    for (std::size_t j = 0; j < curve.times.size(); ++j)
      basis.at(curve.times[j]).add_outer(curve.weight(j) / static_cast<double>(data.sample.size()), gram);
  }
  return dense::product(gram.left_product(loadings.transpose()), loadings);
}

Matrix kernel_root(const Prior& prior) {
  if (prior.root.size() > 0) return prior.root;
  const Spectrum kernel = decompose_symmetric(prior.amplitude * prior.kernel);
  const double negligible = std::clamp(prior.negligible_variance, 1e-12 * kernel.values[0], 1e-3 * kernel.values[0]);
  return kernel.root(prior.rank > 0 ? prior.rank : kernel.count_above(negligible));
}

}  // namespace

WhitenedPrior whiten(const Prior& prior, const DataSummary& data) {
  Model model{.domain = data.domain,
              .basis = prior.interpolation.basis(),
              .mean = prior.interpolation.coefficients(prior.mean),
              .unit = std::sqrt(prior.amplitude * prior.kernel.diagonal().mean() + prior.noise_variance),
              .scale_unit = prior.amplitude,
              .marginalised = prior.marginalised,
              .noise = prior.noise};
  const double variance_unit = model.unit * model.unit;
  SamplingPrior sampling{prior.hyper, prior.noise_variance / variance_unit};
  if (prior.components.size() > 0) {
    model.scale_unit = prior.component_variances.mean();
    model.loadings = prior.interpolation.coefficients(prior.components) * std::sqrt(model.scale_unit) / model.unit;
    sampling.variances = prior.component_variances / model.scale_unit;
    sampling.information = mean_gram(data, model.basis, model.loadings).diagonal();
  } else {
    model.loadings = prior.interpolation.coefficients(kernel_root(prior)) / model.unit;
    // A rotation leaves the prior as it is.
    const Spectrum information = decompose_symmetric(mean_gram(data, model.basis, model.loadings));
    model.loadings = dense::product(model.loadings, information.vectors);
    sampling.variances.setOnes(model.rank());
    sampling.information = information.values.cwiseMax(1e-16 * information.values[0]);
  }
  // The Gamma prior is on s for the inverse-Wishart, and on precisions otherwise.
  sampling.hyper.scale_rate *= is_correlated(prior.hyper) ? model.scale_unit : 1 / model.scale_unit;
  // The second term holds the noise variance above 1e-12 of the data's, below which the SSE is rounding.
  sampling.hyper.noise_rate =
      std::max(prior.hyper.noise_rate / variance_unit, 1e-12 * (data.observations / 2 + prior.hyper.noise_shape));
  Recipe recipe{.method = prior.method, .working_grid = prior.interpolation.sites()};
  return {std::move(model), std::move(sampling), std::move(recipe), prior.warnings};
}

WhitenedPrior whiten_for_sampling(const Prior& prior, const DataSummary& data, PriorRecipe recipe) {
  const DataSummary& weighted = prior.weighted ? *prior.weighted : data;
  WhitenedPrior chosen = whiten(prior, weighted);
  chosen.patterns = weighted.patterns;
  chosen.recipe.is_automatic = recipe == PriorRecipe::automatic;
  std::vector<Setting>& settings = chosen.settings;
  settings = {{"recipe", name_of(recipe)}};
  settings.insert(settings.end(), prior.settings.begin(), prior.settings.end());
  const Hyperparameters& hyper = prior.hyper;
  if (is_correlated(hyper)) {
    chosen.recipe.delta = hyper.delta;
    settings.push_back({"delta", hyper.delta});
  }
  settings.insert(settings.end(), {{"mean_prior_weight", hyper.mean_weight},
                                   {"noise_shape", hyper.noise_shape},
                                   {"noise_rate", hyper.noise_rate},
                                   {"scale_shape", hyper.scale_shape},
                                   {"scale_rate", hyper.scale_rate},
                                   {"working_grid", prior.interpolation.sites()},
                                   {"knots", prior.interpolation.basis().knots()},
                                   {"mean", to_list(prior.mean)}});
  return chosen;
}

WhitenedPrior choose_model(const DataSummary& data, const PriorSettings& options, const Control& control) {
  const Prior prior =
      options.prior == PriorRecipe::toolbox ? toolbox_prior(data, options) : automatic_prior(data, options, control);
  return whiten_for_sampling(prior, data, options.prior);
}

}  // namespace bfda
