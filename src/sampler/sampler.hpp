// The Gibbs routes.
#pragma once

#include "core/processes.hpp"
#include "sampler/run.hpp"

namespace bfda {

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

/// In multiply-adds, for one chain: about two passes and the population step.
double sweep_work(double pass_work, double rank);

/// Advances some chains by one sweep.
void sweep(Engine& engine, const MovePlan& plan, ChainRange chains, std::uint32_t index);

/// A run before its first sweep.
RunState begin_run(const SamplingJob& job);

Chains run_chains(const Backend& backend, const SamplingJob& job, RunState state, const RunHooks& hooks);

}  // namespace bfda
