// The Gibbs routes.
#pragma once

#include "condition/statistics.hpp"
#include "core/processes.hpp"
#include "sampler/processor.hpp"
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
  Pace pace;                      // of the hardware that the run is planned for
  CurveSource* source = nullptr;  // has the curves for the host, should they have been uploaded to a GPU that fails

  /// With `chosen` in place of the settings, on the processor's present backend.
  [[nodiscard]] std::unique_ptr<Engine> engine(Processor& processor, EngineSettings chosen) const;
};

/// In multiply-adds, for one chain: about two passes and the population step.
double sweep_work(double pass_work, double rank);

/// Advances some chains by one sweep.
void sweep(Engine& engine, const MovePlan& plan, ChainRange chains, std::uint32_t index);

/// A run before its first sweep.
RunState begin_run(const SamplingJob& job);

Chains run_chains(Processor& processor, const SamplingJob& job, RunState state, const RunHooks& hooks);

}  // namespace bfda
