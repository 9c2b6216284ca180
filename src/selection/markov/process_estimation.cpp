#include "selection/markov/process_estimation.hpp"

#include "common/parallel.hpp"
#include "selection/progress.hpp"

namespace bfda {
namespace {

/// The log variances, and then the arcsines of the partial autocorrelations, in which the information is nearly
/// constant.
enum Parameter : Index { log_noise, log_variance, first_angle };

ProcessEstimate estimate_at(const Vector& parameters) {
  return {parameters.tail(parameters.size() - first_angle).array().sin(), std::exp(parameters[log_variance]),
          std::exp(parameters[log_noise])};
}

/// The log-likelihood of a stretch, and the expected statistics of its coefficients, which give the gradient by
/// Fisher's identity. Each order of the innovations e, with the variance v, has a column.
struct Expectations {
  double log_likelihood = 0, noise_slope = 0;
  Matrix moments;  // the sums of E[e c_(k-j)] / v
  Vector excess;   // the sums of E[e^2] / v - 1

  explicit Expectations(Index order) : moments(Matrix::Zero(order + 1, order + 1)), excess(Vector::Zero(order + 1)) {}

  void add(const Expectations& other) {
    log_likelihood += other.log_likelihood;
    noise_slope += other.noise_slope;
    moments += other.moments;
    excess += other.excess;
  }
};

Expectations expect(const SplineSums& stretch, const ProcessEstimate& estimate, MarkovProcess::Places places) {
  const MarkovProcess process = estimate.process(stretch.sums.size() / places.step);
  const double noise = estimate.noise_variance;
  SymmetricBand precision(stretch.gram, std::max(stretch.gram.reach(), places.step * process.order()));
  precision.lower() /= noise;
  process.add_precision(precision, places);
  const BandCholesky factor(std::move(precision));
  const Vector mean = factor.solve(stretch.sums / noise);
  const double distance = (stretch.squares - mean.dot(stretch.sums)) / noise;

  Expectations sums(process.order());
  sums.log_likelihood =
      -(factor.log_determinant() + process.log_determinant() + distance + stretch.points * std::log(noise)) / 2;
  if (!factor.definite()) sums.log_likelihood = NAN;
  process.each_innovation(mean, factor.inverse_band(), places,
                          [&](Index k, double variance, double innovation, const auto& covariances) {
                            const Index order = covariances.size() - 1;
                            double square = innovation * innovation;
                            for (Index j = 0; j <= order; ++j) {
                              const double lagged = mean[places.first + (k - j) * places.step];
                              sums.moments(j, order) += (covariances[j] + innovation * lagged) / variance;
                              square += covariances[j] * process.filters()(j, order);
                            }
                            sums.excess[order] += square / variance - 1;
                          });
  // Scaling both variances changes the log-likelihood by (distance - points) / 2.
  sums.noise_slope = (distance - stretch.points - sums.excess.sum()) / 2;
  return sums;
}

Vector gradient_of(const Expectations& sums, const Vector& parameters) {
  constexpr double kStep = 1e-6;
  Vector gradient(parameters.size());
  gradient.head<first_angle>() << sums.noise_slope, sums.excess.sum() / 2;
  for (Index j = first_angle; j < parameters.size(); ++j) {
    const Vector step = kStep * Vector::Unit(parameters.size(), j);
    const MarkovProcess above = estimate_at(parameters + step).process(0),
                        below = estimate_at(parameters - step).process(0);
    const Vector log_ratios = above.inflations().cwiseQuotient(below.inflations()).array().log();
    gradient[j] =
        (sums.excess.dot(log_ratios) / 2 - sums.moments.cwiseProduct(above.filters() - below.filters()).sum()) /
        (2 * kStep);
  }
  return gradient;
}

ProcessEstimate maximise(std::span<const SplineSums> stretches, const ProcessEstimate& start, Index order,
                         const ProcessRules& rules, const Control& control) {
  constexpr double kWidestAngle = std::numbers::pi / 2 - 1e-3, kLeastVariance = 1e-12, kMostVariance = 100;
  constexpr double kTolerance = 0.02;  // of log-likelihood
  double points = 0, unknowns = 0;
  for (const SplineSums& stretch : stretches) {
    points += stretch.points;
    unknowns += static_cast<double>(stretch.sums.size()) / static_cast<double>(rules.places.step);
  }
  // A prior that moves a noise variance that the data determine by a sixth of its standard error.
  const double push = std::sqrt(points) / 8;
  // The optimiser's first guess of the curvature is 1.
  const double unit = unknowns / 4;
  Search search{.start = Vector::Zero(first_angle + order),
                .lower = Vector::Constant(first_angle + order, -kWidestAngle),
                .upper = Vector::Constant(first_angle + order, kWidestAngle),
                .tolerance = kTolerance / unit,
                .evaluations = static_cast<int>(60 + 6 * order),
                .has_gradient = true};
  search.start.head<first_angle>() << std::log(start.noise_variance), std::log(start.variance);
  search.start.segment(first_angle, start.correlations.size()) = start.correlations.array().asin();
  search.lower.head<first_angle>() << std::log(rules.noise.from), std::log(kLeastVariance);
  search.upper.head<first_angle>() << std::log(rules.noise.to), std::log(kMostVariance);

  const Minimum best = minimise(
      [&](const Vector& parameters, Vector* gradient) {
        count_step(control);
        const ProcessEstimate estimate = estimate_at(parameters);
        std::vector<Expectations> each(stretches.size(), Expectations(order));
        parallel_for(each.size(), [&](std::size_t s) { each[s] = expect(stretches[s], estimate, rules.places); });
        Expectations sums(order);
        for (const Expectations& own : each) sums.add(own);
        sums.noise_slope += push;
        if (gradient != nullptr) *gradient = -gradient_of(sums, parameters) / unit;
        return -(sums.log_likelihood + push * parameters[log_noise]) / unit;
      },
      search);
  ProcessEstimate estimate = estimate_at(best.point);
  estimate.score =
      -best.value * unit - push * best.point[log_noise] - static_cast<double>(order) * std::log(unknowns) / 2;
  return estimate;
}

}  // namespace

ProcessEstimate estimate_process(std::span<const SplineSums> stretches, const ProcessEstimate& start,
                                 const ProcessRules& rules, const Control& control) {
  ProcessEstimate best = maximise(stretches, start, start.correlations.size(), rules, control);
  while (2 * best.correlations.size() <= rules.most_order) {
    ProcessEstimate longer = maximise(stretches, best, 2 * best.correlations.size(), rules, control);
    if (!(longer.score > best.score)) break;
    best = std::move(longer);
  }
  return best;
}

Index stretch_start(Index index, Index length, Index size) {
  const double share = std::fmod(0.5 + std::numbers::phi * static_cast<double>(index), 1.0);
  return std::clamp<Index>(std::lround(share * static_cast<double>(size)) - length / 2, 0, size - length);
}

}  // namespace bfda
