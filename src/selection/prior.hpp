#pragma once

#include <bfda/control.hpp>
#include <bfda/summary.hpp>

#include "common/covariance_priors.hpp"
#include "data/data_summary.hpp"
#include "model/marginalised_terms.hpp"
#include "model/noise_model.hpp"
#include "selection/settings.hpp"

namespace bfda {

/// A prior as a recipe chose it: at the sites, and in the data's units.
struct Prior {
  Method method = Method::babf;
  Interpolation interpolation;
  Vector mean;
  Matrix kernel;  // A
  Hyperparameters hyper;
  double noise_variance = 1;       // a first guess
  double amplitude = 1;            // a first guess: the covariance is about amplitude * A
  double negligible_variance = 0;  // directions of amplitude * A with smaller eigenvalues are dropped
  Vector component_variances;      // bfpca: a first guess for each of the `components`
  Matrix components;               // bfpca: they stand in for the kernel
  std::vector<Setting> settings;
  std::vector<std::string> warnings;
  Index rank = 0;              // if positive, so many directions are kept whatever their eigenvalues
  Matrix root;                 // if not empty, it stands in for the root of amplitude * A
  double lacking_squares = 0;  // in noise variances: what the residuals lack for having shaped the covariance
  MarginalisedTerms marginalised;
  NoiseModel noise;
  std::shared_ptr<const DataSummary> weighted;  // the data under that noise model, if there is one

  /// Whether its inverse-Wishart's degrees of freedom are left to the data.
  [[nodiscard]] bool needs_delta(const PriorSettings& options) const {
    return !options.delta && (method == Method::bhm || method == Method::babf);
  }
};

/// The paper's recipe.
Prior toolbox_prior(const DataSummary& data, const PriorSettings& options);

/// Chosen from the data, whatever their units.
Prior automatic_prior(const DataSummary& data, const PriorSettings& options, const Control& control);

/// Confines a prior for `bfpca` to the leading eigenfunctions of a covariance at its sites. The default rate of the
/// precisions' prior counts in `variance_unit`.
void use_components(const Matrix& covariance, double variance_unit, const PriorSettings& options, Prior& prior);

}  // namespace bfda
