#include "selection/trial.hpp"

#include "condition/conditional.hpp"
#include "model/reweighter.hpp"
#include "selection/screening.hpp"

namespace bfda {
namespace {

/// sum v d^2 / sum v^2, for the noise variances v and the mean's departures d from the line between a point's
/// neighbours. If it is much, the noisy points sit on peaks in which the curves may as well differ.
double unresolved_share(const Trial& trial, const Assessment& noise) {
  const Interpolation& sites = trial.process.interpolation;
  const Vector coefficients = sites.coefficients(trial.process.mean) * trial.data->spread;
  double departures = 0, variances = 1e-300;
  auto point = noise.points().begin();
  for (const CurveView& curve : noise.curves()) {
    const Vector mean = sites.basis().evaluate(curve.times, coefficients);
    for (Index j = 1; j + 1 < mean.size(); ++j) {
      const double variance = point[j].noise_variance;
      departures +=
          variance * std::pow(mean[j] - between_neighbours(curve.times, {mean.data(), curve.times.size()}, j), 2);
      variances += variance * variance;
    }
    point += mean.size();
  }
  return departures / variances;
}

}  // namespace

NormalNoise Trial::piloted() const {
  NormalNoise own = noise;
  own.pilot = distribution(process.interpolation);
  own.variance = process.noise_variance * data->variance();
  return own;
}

/// Penalties count in proportion to the common curves, and the Jacobian sum (log w) / 2 - n log spread brings each back
/// to the data's units.
double advantage(const Trial& one, const Trial& other) {
  const std::size_t common = std::min(one.process.curves.size(), other.process.curves.size());
  const auto evidence = [&](const Trial& trial) {
    const Candidate& process = trial.process;
    const auto log_likelihood = [&](std::span<const CurveView> curves) {
      return SampleLikelihood(*trial.data, curves, process.interpolation.basis()).log_likelihood(process.parameters());
    };
    const double share = static_cast<double>(common) / static_cast<double>(process.curves.size());
    double sum = share == 1 ? process.score
                            : log_likelihood(process.curves.first(common)) +
                                  share * (process.score - log_likelihood(process.curves));
    for (const CurveView& curve : process.curves.first(common)) {
      sum += as_vector(curve.weights).array().log().sum() / 2 -
             static_cast<double>(curve.times.size()) * std::log(trial.data->spread);
    }
    return sum - trial.penalty * static_cast<double>(common) / static_cast<double>(trial.data->sample.size());
  };
  return evidence(one) - evidence(other);
}

Assessment::Assessment(const NormalNoise& noise, const SplineBasis& basis, std::span<const CurveView> curves)
    : curves_(curves) {
  const Cavities cavities = cavities_under(basis, noise.pilot);
  const Reweighter reweighter(noise, cavities);
  for (const CurveView& curve : curves) std::ranges::copy(reweighter.settle(curve).points, std::back_inserter(points_));
  for (const PointPrediction& point : points_)
    log_score_ += point.log_density(noise.outlier_shares) / static_cast<double>(points_.size());
}

Vector Assessment::squares_by_curve() const {
  Vector sums = Vector::Zero(std::ssize(curves_));
  auto point = points_.begin();
  for (Index i = 0; i < sums.size(); ++i) {
    for (std::size_t j = 0; j < curves_[i].times.size(); ++j, ++point) sums[i] += point->error * point->error;
  }
  return sums;
}

double Assessment::ordinary_squares(const Assessment& judge) const {
  double sum = 0;
  for (std::size_t j = 0; j < points_.size(); ++j)
    sum += judge.points_[j].outlier < 0.5 ? points_[j].error * points_[j].error : 0;
  return sum;
}

bool Assessment::is_decisive_against(double log_score) const {
  // Intervals that are a fifth narrower. Absorbing peaks seldom gains so much, since few points lie on one.
  constexpr double kDecisiveGain = 0.25;
  return log_score_ > log_score + kDecisiveGain && !has_tied_times(curves_);
}

bool is_borne_out(const Trial& rich, const Assessment& own, const Trial& plain, const Assessment& standard) {
  constexpr double kHarmlessLoss = 1.02, kMostUnresolved = 4;  // one per cent of error; two standard deviations
  const NoiseParts parts = rich.noise.parts();
  const double unresolved = unresolved_share(plain, own);
  if (parts.by_level && plain.process.is_shaped() && unresolved > kMostUnresolved) return false;
  if (own.is_decisive_against(standard.log_score())) return true;
  const Vector errors = own.squares_by_curve(), usual = standard.squares_by_curve();
  const bool is_worse = errors.sum() > kHarmlessLoss * usual.sum() && predicts_worse(errors, usual);
  if (is_worse && has_tied_times(own.curves())) return false;
  if (prediction_loss(own.points(), standard.points()) < kHarmlessLoss) return true;
  // Where the mean runs smoothly from point to point, what a kernel follows there is noise.
  constexpr double kResolved = 0.1;
  return !is_worse && unresolved < kResolved && (parts.by_level || !parts.robust);
}

}  // namespace bfda
