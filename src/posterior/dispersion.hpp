#pragma once

#include "posterior/propagation.hpp"

namespace bfda {

struct Dispersion {
  std::shared_ptr<const PointLikelihood> likelihood;
  Normal log;  // of its first parameter

  [[nodiscard]] Estimate estimate(double level) const;
};

/// Learns the parameters of a likelihood that has some, by the maximum of the points' leave-one-out likelihood under
/// fixed cavities, which has the gradient of the marginal likelihood. An exponent of 0 stays so unless it
/// `tries_exponent`, and the data clearly ask for one. All processes must call it.
Dispersion estimate_dispersion(const FitState& plug_in, const CurveMask& mask, bool tries_exponent,
                               const Control& control);

}  // namespace bfda
