// From a process at its sites to the coordinates that the engines sample.
#pragma once

#include "model/sampling_prior.hpp"
#include "selection/constants.hpp"
#include "selection/settings.hpp"

namespace bfda {

/// The Gaussian process on which a prior is centred: at its sites, and in the data's units.
struct PriorCentre {
  Method method = Method::babf;
  Interpolation interpolation;
  Vector mean;
  Matrix kernel;         // A
  double amplitude = 1;  // the curves' covariance is about amplitude * A
  double noise_variance = 1;

  [[nodiscard]] Spectrum spectrum() const { return decompose_symmetric(amplitude * kernel); }
};

/// What the priors of the noise variance and of the scale are centred on, in the data's units.
struct ScalarCentres {
  double noise_variance, noise_shape = kNoiseShape;
  double lacking_squares = 0;  // in noise variances: makes up for residuals that an estimate has shrunk
  double amplitude, delta;
};

/// Unless the options say otherwise.
Hyperparameters hyperparameters_around(const ScalarCentres& centres, const PriorSettings& options);

/// For a model on splines. `sampling` has its hyperparameters in the data's units, which are changed to the engines'.
WhitenedPrior prior_for(Model model, double noise_variance, SamplingPrior sampling, const DataSummary& data);

/// How many of a kernel's directions have a variance above `negligible`, which is kept between rounding and a
/// thousandth of the largest.
Index numerical_rank(const Spectrum& kernel, double negligible);
/// The root on those directions.
Matrix truncated_root(const Spectrum& kernel, double negligible);

/// A model without further terms, whose sampled covariance is centred on root root'. The coordinates are in order of
/// how much a curve tells about them. The settings are those that every recipe has.
WhitenedPrior whiten(const PriorCentre& centre, const Matrix& root, const Hyperparameters& hyper,
                     const DataSummary& data);

/// The same for `bfpca`, whose coordinates are the leading eigenfunctions of `covariance`. `precisions` is the prior
/// of their inverse variances.
WhitenedPrior whiten_components(const PriorCentre& centre, const Matrix& covariance, GammaPrior precisions,
                                Hyperparameters hyper, const DataSummary& data);

/// Puts the recipe's name and its own settings before the others.
void name_recipe(PriorRecipe recipe, std::vector<Setting> settings, WhitenedPrior& prior);

}  // namespace bfda
