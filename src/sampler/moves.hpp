#pragma once

#include "common/engine.hpp"
#include "model/sampling_prior.hpp"

namespace bfda {

/// The Metropolis moves of a run. Plain Gibbs steps crawl where the drawn curves pin a parameter down far more than the
/// data do. A move frees one such parameter and takes the others along its regression line in a normal approximation.
struct MovePlan {
  std::vector<Move> moves;
  std::vector<int> targets;       // per move: a coordinate's variance below K, then s, then the noise
  std::vector<double> log_steps;  // per possible target, learned during the warm-up
  int constant = 0;               // the leading moves are tried in every sweep
  int rotating = 0;               // and this many of the others, in turn
  int interweaving_period = 0;    // in sweeps; zero for none

  [[nodiscard]] int per_sweep() const { return constant + rotating; }
  [[nodiscard]] int move_in(std::uint32_t sweep, int slot) const;

  /// Aims the moves anew from where the chains are.
  void aim(const SamplingPrior& prior, const DataTotals& totals, const std::vector<Population>& states);
  /// Lengthens steps that were accepted too often and shortens the others. Takes effect at the next `aim`.
  void tune(const std::vector<double>& accepted, const std::vector<double>& tried);
  /// For a run that mixes slowly. False if that changes nothing.
  bool interweave_oftener();
};

/// At the start, in sweeps, or zero if the run can do without Engine::interweave.
int interweaving_period(const SamplingPrior& prior, const DataTotals& totals);

/// About how many Gibbs sweeps make an effective draw, at most.
double expected_slowness(const SamplingPrior& prior);

/// What the prior expects.
inline Population first_guess(const SamplingPrior& prior) {
  return {to_list(Matrix(prior.variances.cwiseSqrt().cwiseInverse().asDiagonal())),
          std::vector<double>(prior.variances.size()), 1 / prior.noise_variance};
}

/// A start near the first guess of the prior, several posterior standard deviations apart from other chains'.
Population start_population(const SamplingPrior& prior, const DataTotals& totals, std::uint64_t seed, int chain);

}  // namespace bfda
