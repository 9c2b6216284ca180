// The stage from the curves' statistics to the draws.
#pragma once

#include "sampler/subject_sampler.hpp"

namespace bfda {

template <>
inline constexpr std::array kWords<Monitored>{"noise_variance", "scale", "mean", "variance"};

/// Every draw of the monitored quantities, in the data's units.
struct Trace {
  std::vector<double> times;
  std::vector<Matrix>
      monitors;  // draws x chains for each, in the order of MonitorLayout, and then any share between subjects

  [[nodiscard]] MonitorLayout layout() const { return {static_cast<int>(times.size())}; }
  Matrix& operator()(Monitored name, int time = 0) { return monitors[layout()(name, time)]; }
  const Matrix& operator()(Monitored name, int time = 0) const { return monitors[layout()(name, time)]; }
};

struct Draws {
  std::vector<Population> populations;  // thinned
  Trace trace;
  std::vector<Population> levels;  // with subjects, the same draws as `join_levels` has them
};

/// The population of a curve taken alone, from one that joins two levels.
Population sum_of_levels(const Population& both);

/// How a run is taken up and kept. `save` is told whether it must, or may wait until it is time to.
struct Continuation {
  std::optional<RunState> state;
  std::function<void(const RunState&, bool urgent)> save;
};

/// Notes in `summary` what ran, and how well. The times of the data span `span`.
Draws draw_posterior(Processor& processor, CurveSource& source, const Plan& plan, const SamplerSettings& settings,
                     Interval span, TimeFormat format, Continuation continuation, const Control& control,
                     Summary& summary);
/// The same for a model with subjects.
Draws draw_posterior(Processor& processor, const SubjectData& data, const Plan& plan, const SamplerSettings& settings,
                     Interval span, TimeFormat format, Continuation continuation, const Control& control,
                     Summary& summary);

}  // namespace bfda
