// From a process at its sites to the coordinates that the engines sample.
#pragma once

#include "model/sampling_prior.hpp"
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
