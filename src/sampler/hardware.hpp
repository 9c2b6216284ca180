// Settles `auto` for the device and the precision, by trying them on the job's own curves.
#pragma once

#include "sampler/route.hpp"
#include "sampler/sampler.hpp"

namespace bfda {

/// Roughly what a core takes for the passes over the points that a GPU can take: the statistics, the checks, and the
/// summaries under so many populations, which are about half. Zero if a GPU cannot take them.
double point_pass_seconds(const Model& model, const Curves& curves, int populations);

/// Chooses the device, and forms the statistics there unless they stream.
void prepare_curves(Processor& processor, CurveSource& source, const Curves& curves, const Plan& plan, int chains,
                    Arithmetic precision);

/// The statistics for the device that is in use. All processes must ask together.
const CurveStatistics& statistics_on(Processor& processor, CurveSource& source);

struct PrecisionChoice {
  bool mixed = false;
  std::string reason;
};

/// For Gibbs sweeps.
PrecisionChoice choose_precision(Processor& processor, const SamplingJob& job, const RunState& state,
                                 Arithmetic wanted);

}  // namespace bfda
