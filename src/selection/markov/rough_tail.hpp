#pragma once

#include "data/data_summary.hpp"

namespace bfda {

/// Curves as rough as a Matern process with nu < 3/2 have detail at the highest frequencies, where no likelihood can
/// tell it from noise. It is taken to continue the power law of the frequencies below, as that kernel would.
struct RoughTail {
  double smoothness;  // nu
  double most_noise;  // the variance that it leaves, of the standardised values, with its error added
};

/// From the three highest octaves of curves with this gap between their points. Nothing if they are smoother,
/// or their spectrum follows no power law.
std::optional<RoughTail> fit_rough_tail(const DataSummary& data, std::span<const CurveView> curves, double gap);

}  // namespace bfda
