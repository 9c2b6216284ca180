// The burn-in of the routes on the marginal posterior.
#pragma once

#include "sampler/marginal_steps.hpp"

namespace bfda {

struct WarmupSettings {
  Stepping route = Stepping::automatic;
  Arithmetic precision = Arithmetic::automatic;
  std::string why_double;       // if single precision has nothing to offer
  double most_work = INFINITY;  // for an effective draw: a dearer route is not worth tuning
  /// Draws for where the surrogate is too poor to find the posterior. It may be empty.
  std::function<std::vector<Population>()> better_sample;
};

struct WarmupResult {
  Adaptation adaptation;
  std::vector<Population> states;  // one for each chain
  bool mixed = false;
  int sweeps = 0;  // of each chain, in the burn-in
};

/// The standard deviation of single precision's errors in the log-likelihoods of a sample's last few draws.
double single_precision_deviation(const MarginalLikelihood& likelihood, std::span<const Population> sample);
constexpr double kHarmlessDeviation = 0.1;

/// Finds the posterior from some populations, which may be far from it, and tunes the cheaper route or the one asked
/// for. Nothing if neither works, or is cheap enough.
std::optional<WarmupResult> run_warmup(const MarginalJob& job, std::vector<Population> sample,
                                       const WarmupSettings& settings);

}  // namespace bfda
