// Starts for a robust fit: data in which likely outliers are discounted before there is a model to judge them.
#pragma once

#include "selection/noise_estimation.hpp"

namespace bfda {

/// The noise sample of some data, with its weights.
struct OutlierStart {
  std::shared_ptr<const DataSummary> data;
  LearnedNoise noise;
};

/// For each point in turn, whether it is far from the other curves or in a dropout.
std::vector<bool> extreme_points(std::span<const CurveView> curves);

/// Such values can be too many or too extreme for a fit with them to show them up.
/// Nothing if there are none.
std::optional<OutlierStart> without_gross_outliers(const DataSummary& data, const NormalNoise& screened);

/// A kernel can turn rough to follow a few spikes, which then look ordinary. This discounts the local peaks of the
/// noise sample's leave-one-out errors under such a kernel. Nothing if none is large.
std::optional<OutlierStart> without_suspects(const DataSummary& data, const NormalNoise& screened,
                                             const std::vector<PointPrediction>& points);

}  // namespace bfda
