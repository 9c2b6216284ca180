#include "selection/grid_trial.hpp"

#include "condition/conditional.hpp"
#include "selection/screening.hpp"

namespace bfda {
namespace {

/// The cavities of a curve under a covariance that is less by x x', for its `own` share x on the grid. The precision W
/// of its points gains u u' for u = W x / sqrt(1 - x' W x), by Sherman and Morrison's formula.
Cavities without_own_share(const SplineBasis& basis, const SplineGaussian& pilot, const DataSummary& data,
                           const Vector& own) {
  return [&, conditional = std::make_shared<Conditional>(basis, pilot)](const CurveView& curve, const Vector& noise) {
    conditional->observe(curve.times, noise);
    const Vector x = data.spread * own(places_among(data.pooled, curve.times).value());
    const Vector residuals = conditional->residuals(curve) * data.curves / (data.curves - 1);
    Vector update = conditional->solve(x);
    update /= std::sqrt(std::max(kLeastLeft, 1 - x.dot(update)));
    const Vector scores = conditional->solve(residuals) + update * update.dot(residuals);
    const Vector diagonal = conditional->tridiagonal().diagonal + update.cwiseAbs2();
    return LeaveOneOut{scores.cwiseQuotient(diagonal), diagonal.cwiseInverse(), scores.dot(residuals)};
  };
}

}  // namespace

ScoredTrial grid_with_plain_noise(const std::shared_ptr<const DataSummary>& data, NormalNoise screened, Drift drift,
                                  const Scorer& scorer, const Control& control) {
  GridProcess grid = learn_on_grid(*data, scorer.curves().size(), drift, control);
  screened.by_time = std::move(grid.by_time);
  screened.variance = grid.process.noise_variance * grid.learned.noise_factor * data->variance();
  // With the rounding's bound in the profile, the curves keep sharing the grid's factorisation.
  for (double& log : screened.by_time.logs)
    log = std::max(log, std::log(screened.least_variance() / screened.variance));
  std::vector<PointPrediction> points;
  for (std::size_t i = 0; i < scorer.curves().size(); ++i) {
    const CurveView& curve = scorer.curves()[i];
    for (Index j = 0; j < std::ssize(curve.times); ++j) {
      const double variance = grid.predictions[i].variances[j] * data->variance();
      const double noise = std::min(variance, screened.variance * screened.by_time(curve.times[j]));
      const double error = grid.predictions[i].errors[j] * data->spread;
      points.push_back({.error = error,
                        .curve_variance = variance - noise,
                        .noise_variance = noise,
                        .level = curve.values[j] - error * noise / variance});
    }
  }
  return scorer.score(
      {{.data = data, .noise = screened, .process = std::move(grid.process), .learned = std::move(grid.learned)}},
      std::move(points));
}

ScoredTrial grid_with_noise_of(const Trial& kernel, const DataSummary& data, const Scorer& scorer,
                               const Control& control) {
  std::vector<WorkingData> working = linearise(kernel.piloted(), kernel.process.interpolation.basis(),
                                               data.sample.size(), [&](std::size_t i) { return data.sample[i]; });
  PointLists ordinary;
  for (std::size_t i = 0; i < working.size(); ++i) {
    std::vector<std::size_t> kept;
    for (std::size_t j = 0; j < data.sample[i].times.size(); ++j) {
      if (j == 0 || !working[i].is_outlier(j)) kept.push_back(j);
    }
    ordinary.add(data.sample[i], kept);
  }
  // The curves are equally weighted on the grid, so its white floor is the mean of their noise variances.
  double factors = 0, floors = 0;
  for (std::size_t i = 0; i < working.size(); ++i) {
    for (std::size_t j = 0; j < data.sample[i].times.size(); ++j) factors += working[i].factor(j);
  }
  const std::shared_ptr<const DataSummary> weighted = reweighted(data, data.sample, std::move(working));
  DataSummary cleaned = *weighted;
  cleaned.sample.assign(ordinary.curves().begin(), ordinary.curves().end());
  const NoiseParts parts = kernel.noise.parts();
  GridProcess grid = learn_on_grid(cleaned, scorer.curves().size(),
                                   parts.by_time || parts.by_level ? Drift::always : Drift::never, control);
  for (const CurveView& curve : data.sample) {
    for (const double time : curve.times) floors += grid.by_time(time);
  }
  grid.process.curves = weighted->sample;
  grid.process.noise_variance *= floors / factors;
  Trial trial{{weighted, kernel.noise, std::move(grid.process), std::move(grid.learned)}, kernel.penalty};
  trial.noise.variance = trial.process.noise_variance * trial.learned->noise_factor * weighted->variance();
  const NormalNoise noise = trial.piloted();
  const SplineBasis& basis = trial.process.interpolation.basis();
  std::vector<PointPrediction> points = scorer.predict(
      noise, [&](std::size_t i) { return without_own_share(basis, noise.pilot, *weighted, grid.own_shares[i]); }, 1);
  return scorer.score(std::move(trial), std::move(points));
}

}  // namespace bfda
