#pragma once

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

struct WhitenedPrior {
  Model model;
  SamplingPrior sampling;
  std::string method;
  std::vector<std::string> warnings;
  std::vector<Setting> settings;  // every value that the prior used
  double patterns = 0;            // distinct sets of times and weights, for the choice of route
};

}  // namespace bfda
