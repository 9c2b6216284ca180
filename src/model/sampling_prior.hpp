#pragma once

#include <bfda/options.hpp>
#include <bfda/summary.hpp>
#include "common/covariance_priors.hpp"
#include "model/model.hpp"

namespace bfda {

/// What the sampler needs beside the data, in the engines' coordinates.
struct SamplingPrior {
  Hyperparameters hyper;
  double noise_variance = 1;  // a first guess
  Vector variances;           // a first guess of Sigma's diagonal
  Vector information;         // the diagonal of an average curve's G
};

/// What the later stages need to know of how the model was chosen.
struct Recipe {
  Method method = Method::babf;
  bool is_automatic = false;
  std::optional<double> delta;  // of an inverse-Wishart prior
  std::optional<Steps> css_range;
  std::vector<double> working_grid;

  /// Whether each curve is its own smoothing spline.
  [[nodiscard]] bool smooths_separately() const { return method == Method::css; }
  /// Whether the curves are conditional on estimates of the mean and the covariance, which the model has absorbed.
  [[nodiscard]] bool is_plug_in() const { return method == Method::pace; }
};

struct WhitenedPrior {
  Model model;
  SamplingPrior sampling;
  Recipe recipe;
  std::vector<std::string> warnings;
  std::vector<Setting> settings;  // every value that the prior used
  std::vector<CandidateModel> candidates;
  double patterns = 0;  // distinct sets of times and weights, for the choice of route
  /// What dividing a candidate's covariance between subjects needs beside its model.
  struct Origin {
    Matrix kernel;  // among the spline coefficients, if the covariance was learned
    double patterns = 0;
  };
  std::vector<Origin> origins;  // with subjects: of the model, and then of each rival
};

}  // namespace bfda
