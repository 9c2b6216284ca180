#pragma once

#include "prior/prior.hpp"

namespace bfda {

/// The map between the data's units and the engines' coordinates:
/// curve(t) = basis(t)' (mean + unit * loadings * zeta), where the prior's kernel for zeta is the identity.
struct Model {
  Interval domain;
  SplineBasis basis;
  Vector mean;
  Matrix loadings;
  double unit = 1;
  double scale_unit = 1;  // the user's s over the engine's
  Remainder remainder;
  NoiseLaw noise;

  [[nodiscard]] int rank() const { return static_cast<int>(loadings.cols()); }
  /// A row per time, in the data's units.
  [[nodiscard]] Matrix features(std::span<const double> times) const { return unit * basis.evaluate(times, loadings); }
  [[nodiscard]] Vector prior_mean(std::span<const double> times) const { return basis.evaluate(times, mean); }
};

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

/// Drops the directions without prior variance, and orders the others by how much a curve tells about them.
WhitenedPrior whiten(const Prior& prior, const Survey& survey);

/// By the recipe that the options name.
WhitenedPrior choose_model(const Survey& survey, const PriorSettings& options, const Control& control);

}  // namespace bfda
