#include "selection/outlier_starts.hpp"

#include "selection/constants.hpp"
#include "selection/screening.hpp"

namespace bfda {
namespace {

/// Raises the `distances` of the points in each dropout. That is a short run of equal values, with at most one point in
/// transit at either end, far from the curve on both sides. Runs of one value with nothing but such points between them
/// count as one. The `values` count in the curves' typical steps.
void mark_dropouts(const Vector& values, std::span<double> distances) {
  const Index count = values.size();
  for (Index first = 2, last = 0; first + 3 < count; first = last + 1) {
    const double code = values[first];
    last = first;
    for (Index j = first + 1; values[first + 1] == code && j < count && j <= last + 3; ++j) {
      if (values[j] == code) last = j;
    }
    if (last == first || last + 2 >= count ||
        static_cast<double>(last - first) >= kLongestDropout * static_cast<double>(count))
      continue;
    const double before = values[first - 2], after = values[last + 2], level = (before + after) / 2;
    if (std::abs(code - level) < 2 * kGrossOutlierDistance + std::abs(before - after)) continue;
    for (Index j = first - 1; j <= last + 1; ++j) distances[j] = std::max(distances[j], std::abs(values[j] - level));
  }
}

/// How far out each point is, in robust standard deviations: from the other curves at its time or, in a dropout, from
/// the rest of its own curve.
std::vector<double> robust_distances(std::span<const CurveView> curves) {
  const RobustEnvelope envelope(curves);
  std::vector<double> distances, steps;
  for (const CurveView& curve : curves) {
    for (std::size_t j = 0; j < curve.times.size(); ++j) {
      distances.push_back(std::abs(envelope.offset(curve, j)));
      if (j > 0) steps.push_back(curve.adjusted(j) - curve.adjusted(j - 1));
    }
  }
  const double usual_step = robust_scale(steps);
  auto own = distances.begin();
  for (const CurveView& curve : curves) {
    if (usual_step > 0) mark_dropouts(curve.adjusted() / usual_step, {own, curve.times.size()});
    own += std::ssize(curve.times);
  }
  return distances;
}

/// `inflations` has a factor on the noise variance of each point of the noise sample. Nothing if all are 1.
std::optional<OutlierStart> discounted(const DataSummary& data, const NormalNoise& screened,
                                       const std::vector<double>& inflations) {
  const auto count = static_cast<double>((as_vector(inflations).array() > 1).count());
  if (count == 0) return std::nullopt;
  const auto curves = noise_sample(data);
  std::vector<WorkingData> working(curves.size());
  auto inflation = inflations.begin();
  for (std::size_t i = 0; i < curves.size(); ++i) {
    const SerialCorrelation& serial = curves[i].serial;
    WorkingCorrelation correlation{.range = serial.range};
    for (std::size_t j = 0; j < curves[i].times.size(); ++j, ++inflation) {
      working[i].outliers.push_back(*inflation > 1 ? 1 : 0);
      working[i].weights.push_back(curves[i].weight(j) / *inflation);
      if (serial.is_present()) correlation.shares.push_back(serial.shares[j] / *inflation);
    }
    if (serial.is_present()) working[i].correlation = std::make_shared<WorkingCorrelation>(std::move(correlation));
  }
  LearnedNoise noise{screened, kOutlierPenalty * count};
  noise.noise_model.outlier_shares = rare_outliers();
  return OutlierStart{reweighted(data, curves, std::move(working)), std::move(noise)};
}

}  // namespace

std::vector<bool> extreme_points(std::span<const CurveView> curves) {
  std::vector<bool> extreme;
  for (const double distance : robust_distances(curves)) extreme.push_back(distance > kGrossOutlierDistance);
  return extreme;
}

std::optional<OutlierStart> without_gross_outliers(const DataSummary& data, const NormalNoise& screened) {
  std::vector<double> inflations;
  for (const double distance : robust_distances(noise_sample(data)))
    inflations.push_back(distance > kGrossOutlierDistance ? std::pow(kGrossOutlierDistance * distance, 2) : 1);
  return discounted(data, screened, inflations);
}

std::optional<OutlierStart> without_suspects(const DataSummary& data, const NormalNoise& screened,
                                             const std::vector<PointPrediction>& points) {
  std::vector<double> sizes;
  for (const PointPrediction& point : points) sizes.push_back(std::abs(point.error) / std::sqrt(point.variance()));
  std::vector<double> sorted = sizes;
  const double limit = kSuspectDistance * robust_scale(sorted);
  std::vector<double> inflations;
  for (const CurveView& curve : noise_sample(data)) {
    for (std::size_t j = 0; j < curve.times.size(); ++j) {
      const std::size_t at = inflations.size();
      const bool peak =
          (j == 0 || sizes[at] > sizes[at - 1]) && (j + 1 == curve.times.size() || sizes[at] >= sizes[at + 1]);
      const double inflation = std::max(1.0, std::pow(points[at].error, 2) / points[at].noise_variance);
      inflations.push_back(peak && sizes[at] > limit ? inflation : 1);
    }
  }
  return discounted(data, screened, inflations);
}

}  // namespace bfda
