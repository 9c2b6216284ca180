// What can be settled about the noise before there is a model.
#pragma once

#include "data/point_lists.hpp"
#include "model/normal_noise.hpp"
#include "selection/constants.hpp"

namespace bfda {

/// Notes the known errors and, if `robust`, what makes a curve a gross outlier or exactly constant among these data.
NormalNoise screen(const DataSummary& data, bool robust);

/// Whether so many odd curves of the sample are a part of the population, such as the wells that grew among blank ones.
inline bool belong_to_population(double count, const DataSummary& data) {
  return count > 1 + kMostOddShare * static_cast<double>(data.sample.size());
}

/// The leading curves of the sample, from which the noise is learned.
std::span<const CurveView> noise_sample(const DataSummary& data);

/// Whether the data have values far beyond any of those curves'.
bool has_unseen_extremes(const DataSummary& data);

/// The curves without the times at which nearly all have the same value, as at a start of zero. Such values are set,
/// not measured, and under them the likelihood grows without bound as the noise vanishes. Null if there are no such
/// times, or hardly any others.
std::unique_ptr<PointLists> without_exact_times(std::span<const CurveView> curves);

/// For each point in turn, whether most curves have the same value at its time, a tenth of all points have its value,
/// as with counts of zero, or it is in a dropout.
std::vector<bool> tied_points(std::span<const CurveView> curves);

/// The curves without the times at which they agree far better than noise of this variance would let them, as at a
/// dose of zero or a limit of detection. Null if there are no such times, or hardly any others.
std::unique_ptr<PointLists> without_quiet_times(std::span<const CurveView> curves, double noise_variance);

/// The data summary of these curves alone, each with its noise. Outliers do not count for its centre and spread.
std::shared_ptr<DataSummary> reweighted(const DataSummary& data, std::span<const CurveView> curves,
                                        std::vector<WorkingData> noise);

/// For estimates that know no weights: the data summary without the points that count for next to nothing.
DataSummary without_outliers(DataSummary data);

}  // namespace bfda
