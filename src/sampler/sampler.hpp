#pragma once

#include "core/processes.hpp"
#include "sampler/moves.hpp"

namespace bfda {

/// All that the future of a run depends on, at the end of a batch of sweeps.
struct RunState {
  int sweeps = 0;  // done
  int warmup = 0;  // moves are tuned, and nothing is recorded, before this sweep
  int burnin = 0;  // at least `warmup`: an automatic run discards more as it grows
  int target = 0;  // the sweep at which to stop, or to look at the diagnostics
  int stride = 1;  // populations are kept at the sweeps that are this far apart, counted from `warmup`
  bool mixed = false;
  std::vector<Population> states;
  MovePlan plan;
  std::vector<double> accepted;  // per move, since the last tuning
  std::vector<double> tried;
  std::vector<std::vector<double>> monitors;  // per chain, from `burnin` on: see ChainRecord
  std::vector<std::vector<Population>> kept;  // per chain, from `burnin` on

  /// Whether a state that was read from a file has this shape, and agrees with itself.
  [[nodiscard]] bool suits(int chains, int rank, std::size_t quantities) const {
    if (std::ssize(states) != chains || std::ssize(states[0].mean) != rank || stride < 1 || warmup > burnin ||
        burnin + 4 > target || sweeps > target || plan.per_sweep() > std::ssize(plan.moves))
      return false;
    const int end = std::max(sweeps, burnin);
    const int count = divide_up(end - warmup, stride) - divide_up(burnin - warmup, stride);
    return std::ranges::all_of(monitors, [&](const auto& own) { return own.size() == (end - burnin) * quantities; }) &&
           std::ranges::all_of(kept, [&](const auto& own) { return std::ssize(own) == count; });
  }
};

/// Per chain. What is left empty follows from the job and its diagnostics.
struct RunLength {
  std::optional<int> draws, burnin, residual_thin;
};

struct SamplingJob {
  const CurveStatistics& curves;
  const SamplingPrior& prior;
  EngineSettings settings;
  std::vector<std::string> monitor_names;
  RunLength length;
  // The size of the whole job, on whichever processes its curves are.
  double work = curves.work();
  double lone = processes::total(curves.lone.count);
  double factors = processes::total(curves.factors());
};

struct Chains {
  int draws = 0;
  int burnin = 0;
  std::vector<Matrix> monitors;  // per quantity: draws x chains
  std::vector<Population> kept;  // thinned, chain after chain
  std::vector<Diagnostic> diagnostics;
  bool mixed = false;  // false too after falling back to double precision
  double seconds = 0;  // in the sweeps alone
};

/// Advances some chains by one sweep.
void sweep(Engine& engine, const MovePlan& plan, ChainRange chains, std::uint32_t index);

/// A run before its first sweep.
RunState begin_run(const SamplingJob& job);

/// Runs for the given length, or else until the diagnostics meet their targets or the cap is reached.
/// `between_batches` sees each state from which the run could be continued to the very same end, the last too.
Chains run_chains(const Backend& backend, const SamplingJob& job, RunState state,
                  const std::function<void(const RunState&)>& between_batches);

bool has_converged(const std::vector<Diagnostic>& diagnostics);

}  // namespace bfda
