// The routes that sample the population with the curves integrated out.
#pragma once

#include "sampler/run.hpp"
#include "sampler/surrogate.hpp"

namespace bfda {

/// Their costs, in multiply-adds of a Gibbs pass that takes as long, and for one chain.
struct MarginalCosts {
  double value, gradient;  // of the exact likelihood
  double step;             // what a step of the integrator costs besides
  double expansion;        // for all chains together

  MarginalCosts(double pass_work, double factors, const Hyperparameters& prior, int rank, Pace pace);
  [[nodiscard]] double draw(bool surrogate, double step_size) const {
    return HmcChains::evaluations(step_size) * (step + (surrogate ? step : gradient)) + (surrogate ? value : 0);
  }
};

struct MarginalJob {
  const MarginalLikelihood& likelihood;
  const SamplingPrior& prior;
  const EngineSettings& settings;
  MarginalCosts costs;
};

/// Batch after batch of `count` draws for each chain, which leave the exact posterior as it is.
struct Batch : std::vector<std::vector<Population>> {
  using vector::vector;
  int divergences = 0;
};

/// Each chain puts its state at a random place in a path of the surrogate's chain, which runs both ways from there. One
/// pass weighs all the paths by the exact likelihood over the surrogate's, and the draws are taken from them by those
/// weights (Tjelmeland, 2004). They come in the path's order, so that the diagnostics see any that repeat.
Batch draw_by_surrogate(const MarginalLikelihood& likelihood, const QuadraticSurrogate& expansion, const Metric& metric,
                        double step, std::span<const Population> states, Address first, int count, bool mixed);

/// Hamiltonian transitions under the exact likelihood.
Batch draw_by_gradients(const MarginalLikelihood& likelihood, const QuadraticSurrogate& expansion, const Metric& metric,
                        double step, std::span<const Population> states, Address first, int count, bool mixed);

RunRules marginal_rules(const MarginalJob& job, const Adaptation& adaptation, std::vector<std::string> monitor_names,
                        const RunLength& length);

/// `state` must have an adaptation.
Chains run_marginal(const MarginalJob& job, const RunRules& rules, RunState state, const RunHooks& hooks);

}  // namespace bfda
