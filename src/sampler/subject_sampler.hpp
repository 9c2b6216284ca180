// The route for a model with subjects.
#pragma once

#include "sampler/route_selector.hpp"
#include "sampler/subject_gibbs.hpp"

namespace bfda {

/// As `run_sampler`. The populations are those of `join_levels`. The monitors are those of MonitorLayout, for the sum
/// of the levels, and then the share of the variance that lies between subjects. `span` is where that is measured.
Chains run_subject_chains(Processor& processor, const SubjectData& data, const Plan& plan,
                          const SamplerSettings& settings, std::span<const double> times, Interval span,
                          const std::vector<std::string>& monitor_names, std::optional<RunState> state,
                          const RunHooks& hooks);

}  // namespace bfda
