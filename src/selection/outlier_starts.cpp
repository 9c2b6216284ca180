#include "selection/outlier_starts.hpp"

#include "model/dropouts.hpp"
#include "selection/constants.hpp"
#include "selection/screening.hpp"

namespace bfda {
namespace {

/// How far out each point is, in robust standard deviations from the other curves at its time. A point in a dropout
/// counts as far beyond a gross outlier's distance.
std::vector<double> robust_distances(std::span<const CurveView> curves) {
  const RobustEnvelope envelope(curves);
  std::vector<double> distances;
  for (const CurveView& curve : curves) {
    const Vector depths = dropout_depths(curve);
    for (std::size_t j = 0; j < curve.times.size(); ++j) {
      const double in_dropout = depths[static_cast<Index>(j)] > 0 ? std::pow(kGrossOutlierDistance, 2) : 0;
      distances.push_back(std::max(std::abs(envelope.offset(curve, j)), in_dropout));
    }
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
