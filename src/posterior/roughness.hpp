// What the fitted covariance says of the curves at short lags.
#pragma once

#include "posterior/checks.hpp"

namespace bfda {

struct ShortRangeComponent {
  double deviation;  // its standard deviation
  double range;      // the lag by which its correlation has mostly faded
};

/// A part of the curves whose correlation fades within a few points, as that of correlated noise does.
/// Nothing if there is none that matters beside the noise, or the curves are too short to show one.
std::optional<ShortRangeComponent> short_range_component(const FitState& fit, const DataSummary& data,
                                                         const LeaveOneOutSample& sample);

/// A warning if the curves are too rough to have this derivative.
std::vector<std::string> derivative_warnings(const FitState& fit, int derivative);

}  // namespace bfda
