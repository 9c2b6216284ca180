// Settles `auto` for the device and the precision, by trying them on the job's own curves.
#pragma once

#include "sampler/route.hpp"
#include "sampler/sampler.hpp"

namespace bfda {

/// Chooses the device, and forms the statistics there unless they stream.
void prepare_curves(Processor& processor, CurveSource& source, const Plan& plan, int chains);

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
