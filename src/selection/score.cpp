#include "selection/score.hpp"

#include "common/parallel.hpp"
#include "condition/conditional.hpp"
#include "model/reweighter.hpp"
#include "selection/outlier_starts.hpp"
#include "selection/screening.hpp"

namespace bfda {
namespace {

/// Occam's factor of the mean and the kernel, as a log. The grid's predictions leave their own curve out, and need
/// none.
double process_penalty(const Trial& trial, double points) {
  const Candidate& process = trial.process;
  if (trial.learned) return 0;
  const double penalty = process.likelihood(*trial.data).log_likelihood(process.parameters()) - process.score;
  return penalty * std::min(1.0, points / count_points(process.curves));
}

/// log(mean v^2 / (mean v)^2) of the points' noise variances v. It is 0 for constant noise, and minus the log of their
/// share if only some points are noisy.
double noise_concentration(const std::vector<PointPrediction>& points, const Eigen::ArrayXd& weights) {
  const auto variances =
      Eigen::ArrayXd::NullaryExpr(std::ssize(points), [&](Index j) { return points[j].noise_variance; });
  return std::log((weights * (variances / (weights * variances).mean()).square()).mean());
}

double log_prior(const Trial& trial, const std::vector<PointPrediction>& points, const std::vector<double>& weights) {
  const NoiseParts parts = trial.noise.parts();
  const int departures = int{parts.robust} + int{parts.by_curve} + int{parts.by_time} + int{parts.by_level};
  const double free_kernel =
      std::holds_alternative<MaternKernel>(trial.process.kernel)
          ? 0
          : std::min(kMostFreeKernelPenalty, kFreeKernelSlope * (std::sqrt(points.size()) - kFreeKernelOnset));
  return -kNoisePartPenalty * departures - kConcentrationPenalty * noise_concentration(points, as_vector(weights)) -
         free_kernel;
}

}  // namespace

NormalNoise Trial::piloted() const {
  NormalNoise own = noise;
  own.pilot = distribution(process.interpolation);
  own.variance = process.noise_variance * data->variance();
  return own;
}

Scorer::Scorer(std::span<const CurveView> curves, bool have_sites) : curves_(curves), tied_(tied_points(curves)) {
  if (have_sites) {
    tied_.assign(tied_.size(), false);
    for (const CurveView& curve : curves) {
      for (std::size_t j = 0; j < curve.times.size(); ++j) error_weights_.push_back(curve.weight(j));
    }
  } else {
    for (const bool is_extreme : extreme_points(curves)) error_weights_.push_back(is_extreme ? 0 : 1);
  }
  const double mean_length = count_points(curves) / static_cast<double>(curves.size());
  for (const CurveView& curve : curves) {
    const std::size_t length = curve.times.size();
    weights_by_curve_.insert(weights_by_curve_.end(), length, mean_length / static_cast<double>(length));
  }
}

std::vector<PointPrediction> Scorer::predict(const Trial& trial) const {
  const NormalNoise noise = trial.piloted();
  return predict(
      noise, [&](std::size_t /*curve*/) { return cavities_under(trial.process.interpolation.basis(), noise.pilot); },
      kCurvesPerTask);
}

std::vector<PointPrediction> Scorer::predict(const NormalNoise& noise,
                                             const std::function<Cavities(std::size_t)>& cavities_of,
                                             std::size_t chunk) const {
  std::vector<std::vector<PointPrediction>> of_curves(curves_.size());
  parallel_ranges(curves_.size(), chunk, [&](std::size_t first, std::size_t end) {
    const Cavities cavities = cavities_of(first);
    const Reweighter reweighter(noise, cavities);
    for (std::size_t i = first; i < end; ++i) of_curves[i] = reweighter.settle(curves_[i]).points;
  });
  std::vector<PointPrediction> points;
  for (const auto& own : of_curves) points.insert(points.end(), own.begin(), own.end());
  return points;
}

ScoredTrial Scorer::score(Trial trial) const {
  std::vector<PointPrediction> points = predict(trial);
  return score(std::move(trial), std::move(points));
}

ScoredTrial Scorer::score(Trial trial, std::vector<PointPrediction> points) const {
  const auto count = static_cast<double>(points.size());
  double log_score = -trial.penalty - process_penalty(trial, count);
  for (std::size_t j = 0; j < points.size(); ++j) {
    if (!tied_[j]) log_score += points[j].log_density(trial.noise.outlier_shares);
  }
  const double score =
      tempered_score(log_score, mean_square_error(points), count) + log_prior(trial, points, weights_by_curve_);
  return {std::move(trial), std::move(points), std::isfinite(score) ? score : -INFINITY, log_score};
}

double Scorer::mean_square_error(const std::vector<PointPrediction>& points) const {
  double sum = 0;
  for (std::size_t j = 0; j < points.size(); ++j)
    sum += error_weights_[j] > 0 ? error_weights_[j] * points[j].error * points[j].error : 0;
  return sum / static_cast<double>(points.size());
}

}  // namespace bfda
