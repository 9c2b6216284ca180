#pragma once

#include "core/team.hpp"
#include "sampler/run_state.hpp"

namespace bfda {

struct SamplingJob {
  const CurveStatistics& curves;
  const SamplingPrior& prior;
  EngineSettings settings;
  std::vector<std::string> monitor_names;
  // The size of the whole job, on whichever processes its curves are.
  double work = curves.work();
  double lone = static_cast<double>(curves.lone.count);
  double factors = static_cast<double>(curves.factors());
  Team& team = Team::solo();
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
RunState begin_run(const SamplingJob& job, const FitOptions& options);

/// Runs for the given length, or else until the diagnostics meet their targets or the cap is reached.
/// `between_batches` sees each state from which the run could be continued to the very same end, the last too.
Chains run_chains(const Backend& backend, const SamplingJob& job, const FitOptions& options, RunState state,
                  const std::function<void(const RunState&)>& between_batches);

bool has_converged(const std::vector<Diagnostic>& diagnostics);

}  // namespace bfda
