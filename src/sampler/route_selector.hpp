// Which route the chains take, and when they leave it for another.
#pragma once

#include "condition/statistics.hpp"
#include "sampler/hardware.hpp"
#include "sampler/route.hpp"

namespace bfda {

struct SamplerSettings {
  int chains;
  std::uint64_t seed;
  RunLength length;
  Arithmetic precision = Arithmetic::automatic;
  Stepping route = Stepping::automatic;
};

/// The draws, and how they were made.
struct SamplerResult {
  Chains chains;
  PrecisionChoice precision;
  std::string route, reason;
};

/// Runs from `state` if there is one. `probes` is the basis at the monitored times.
SamplerResult run_sampler(Processor& processor, CurveSource& source, const Plan& plan, const SamplerSettings& settings,
                          const Matrix& probes, const std::vector<std::string>& monitor_names,
                          std::optional<RunState> state, const std::function<void(const RunState&)>& between_batches,
                          const Control& control);

}  // namespace bfda
