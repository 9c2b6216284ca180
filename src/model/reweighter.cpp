#include "model/reweighter.hpp"

#include "model/dropouts.hpp"
#include "model/error_correlation.hpp"

namespace bfda {
namespace {

constexpr double kSettled = 0.05;  // a change in a log variance that no result would show

constexpr double kOutlierJump = 2;  // in a variance, after which the neighbours must be judged anew

/// The posterior probability that the point is an outlier, and its inflation. That is the one whose precision is the
/// posterior mean of the components' precisions, as in iteratively reweighted least squares.
std::pair<double, double> outlier_posterior(const PointPrediction& point, const std::vector<double>& shares) {
  // Smaller probabilities are dropped, so that curves without outliers keep sharing a factorisation.
  constexpr double kLeastProbability = 0.05, kUnremarkable = 2;
  if (point.error * point.error < kUnremarkable * point.variance()) return {0, 1};
  const double ordinary = (1 - as_vector(shares).sum()) * point.ordinary_density();
  double total = ordinary;
  double precision = ordinary / point.variance();
  for (std::size_t component = 0; component < shares.size(); ++component) {
    const double density = shares[component] * point.outlier_density(component);
    total += density;
    precision += density / point.outlier_variance(component);
  }
  if (!(precision > 1e-290)) return {1, point.error * point.error / point.noise_variance};
  const double probability = 1 - ordinary / total;
  return {probability,
          probability < kLeastProbability ? 1 : (total / precision - point.curve_variance) / point.noise_variance};
}

/// A few stray values could drag a curve to a level at which they count as precise. So it is first smoothed under
/// this much noise, and its levels then stay within that band.
double largest_near(const Profile& by_level, std::span<const double> values, std::size_t point) {
  constexpr std::size_t kReach = 2;
  double largest = 0;
  for (std::size_t j = point - std::min(point, kReach); j < std::min(point + kReach + 1, values.size()); ++j)
    largest = std::max(largest, by_level(values[j]));
  return largest;
}

bool has_moved(double variance, double before) {
  return std::abs(std::log(variance / before)) > kSettled;
}

/// Two posterior standard deviations to either side of each point's level. Nothing while a point is being discounted
/// far below the `variances` that gave those levels.
std::optional<std::vector<Interval>> level_bounds(const std::vector<PointPrediction>& points, const Vector& variances) {
  std::vector<Interval> bounds;
  for (Index j = 0; j < variances.size(); ++j) {
    const double noise = points[j].inflation * points[j].noise_variance;
    if (!(noise < kOutlierJump * variances[j])) return std::nullopt;
    const double reach = 2 / std::sqrt(1 / points[j].curve_variance + 1 / noise);
    bounds.push_back({points[j].level - reach, points[j].level + reach});
  }
  return bounds;
}

/// The log posterior of u is -(degrees u + squares exp(-u) + u^2 / spread^2) / 2. By Newton's method and Laplace's
/// approximation.
CurveLogVariance under_normal(double squares, double degrees, double spread) {
  constexpr int kMostSteps = 50;
  const double precision = 1 / (spread * spread);
  CurveLogVariance own;
  for (int step = 0; step < kMostSteps; ++step) {
    const double curvature = squares * std::exp(-own.mode) / 2;
    own.variance = 1 / (curvature + precision);
    const double move = std::clamp((curvature - degrees / 2 - precision * own.mode) * own.variance, -2.0, 2.0);
    own.mode += move;
    if (std::abs(move) < 1e-4) break;
  }
  own.score = precision * own.mode;
  own.information = precision * (1 - precision * own.variance);
  own.log_likelihood = -(degrees * own.mode + squares * std::exp(-own.mode)) / 2;
  own.log_evidence = own.log_likelihood + (std::log(own.variance * precision) - own.score * own.mode) / 2;
  return own;
}

/// A point's whole noise variance over an ordinary one's.
double marginal_inflation(const Reweighter::State& state, std::size_t point) {
  return 1 + (state.points[point].inflation - 1) * state.unexplained[static_cast<Index>(point)];
}

std::shared_ptr<const Vector> volatility_factors(const Reweighter::State& state) {
  return state.volatility ? std::make_shared<Vector>(state.volatility->factors()) : nullptr;
}

/// The posterior mean of the errors, N W r, for their covariance N.
Vector expected_errors(const CurveView& curve, const Vector& variances, const LeaveOneOut& predicted) {
  const Vector scores = predicted.errors.cwiseQuotient(predicted.variances);
  if (!curve.serial.is_present()) return variances.cwiseProduct(scores);
  const Vector deviations = variances.cwiseSqrt();
  return deviations.asDiagonal() * ErrorCorrelation(curve.times, curve.serial).times(deviations.cwiseProduct(scores));
}

}  // namespace

Reweighter::State::State(const CurveView& curve, const NormalNoise& noise)
    : points(curve.times.size()), unexplained(Vector::Ones(std::ssize(curve.times))) {
  // The points of a dropout would bear each other out, so they start as outliers together.
  const Vector depths = noise.parts().robust ? dropout_depths(curve) : Vector();
  for (Index j = 0; j < depths.size(); ++j) points[j].inflation = 1 + depths[j] * depths[j] / noise.variance;
  if (noise.volatility_degrees) volatility.emplace(noise.pilot.mean.size(), *noise.volatility_degrees);
  if (!noise.correlation) return;
  const std::vector<double> shares(points.size(), noise.correlation->share);
  unexplained = ErrorCorrelation(curve.times, {shares, noise.correlation->range}).precision().diagonal.cwiseInverse();
}

std::shared_ptr<const WorkingCorrelation> Reweighter::correlation(const State& state) const {
  if (!noise_.correlation) return nullptr;
  WorkingCorrelation own{.range = noise_.correlation->range, .unexplained = state.unexplained};
  for (std::size_t j = 0; j < state.points.size(); ++j)
    own.shares.push_back(noise_.correlation->share / marginal_inflation(state, j));
  return std::make_shared<WorkingCorrelation>(std::move(own));
}

CurveLogVariance CurveLogVariance::given(double squares, double degrees, double spread) {
  if (spread == 0) return {.log_likelihood = -squares / 2, .log_evidence = -squares / 2};
  constexpr double kOddShare = 0.02, kOddSpread = 3;
  CurveLogVariance own = under_normal(squares, degrees, spread);
  const CurveLogVariance odd = under_normal(squares, degrees, std::max(spread, kOddSpread));
  const double log_odds = std::log(kOddShare / (1 - kOddShare)) + odd.log_evidence - own.log_evidence;
  const double share = 1 / (1 + std::exp(-log_odds));
  own.log_evidence += std::log(1 - kOddShare) + std::max(0.0, log_odds) + std::log1p(std::exp(-std::abs(log_odds)));
  for (const auto part : {&CurveLogVariance::mode, &CurveLogVariance::variance, &CurveLogVariance::log_likelihood,
                          &CurveLogVariance::score, &CurveLogVariance::information})
    own.*part = std::lerp(own.*part, odd.*part, share);
  return own;
}

double Reweighter::given_factor(const CurveView& curve, std::size_t point) const {
  if (has_new_errors(curve)) return std::pow(curve.sds[point], 2) / noise_.variance;
  const double time = noise_.period ? fold(curve.times[point], *noise_.period) : curve.times[point];
  return noise_.by_time(time) * (curve.sds.empty() ? 1 : std::pow(curve.sds[point] / noise_.typical_sd.value(), 2));
}

double Reweighter::ordinary_variance(const CurveView& curve, const State& state, std::size_t point) const {
  const double variance =
      noise_.variance * given_factor(curve, point) * state.curve_factor * state.unexplained[static_cast<Index>(point)];
  if (has_new_errors(curve)) return variance;
  if (!noise_.parts().by_level) return std::max(variance, noise_.least_variance());
  const double by_level =
      state.levels ? noise_.by_level(state.points[point].level) : largest_near(noise_.by_level, curve.values, point);
  return std::max(variance * by_level, noise_.least_variance());
}

Reweighter::State Reweighter::settle(const CurveView& curve) const {
  constexpr int kMostSteps = 20;
  State state(curve, noise_);
  bool moving = true;
  for (int steps = 0; moving && steps < kMostSteps; ++steps) moving = step(curve, state);
  return state;
}

bool Reweighter::step(const CurveView& curve, State& state) const {
  const NoiseParts parts = noise_.parts();
  Vector variances(std::ssize(state.points));
  for (Index j = 0; j < variances.size(); ++j) {
    PointPrediction& point = state.points[j];
    point.noise_variance = ordinary_variance(curve, state, j);
    if (!parts.robust) {
      point.outlier = 0;
      point.inflation = 1;
    }
    variances[j] = point.noise_variance * point.inflation;
  }
  const WorkingData working{.correlation = correlation(state), .volatility = volatility_factors(state)};
  const Vector marginal = Vector::NullaryExpr(variances.size(), [&](Index j) {
    return state.points[j].noise_variance / state.unexplained[j] * marginal_inflation(state, j);
  });
  const LeaveOneOut predicted = cavities_(working.on(curve), marginal);
  const Vector errors = expected_errors(working.on(curve), marginal, predicted);
  for (Index j = 0; j < variances.size(); ++j) {
    PointPrediction& point = state.points[j];
    point.error = predicted.errors[j];
    point.rounding = noise_.step.value_or(0) / 2;
    point.curve_variance = std::max(0.0, predicted.variances[j] - variances[j]);
    point.level = curve.values[j] - errors[j];
    if (state.levels) point.level = std::clamp(point.level, (*state.levels)[j].from, (*state.levels)[j].to);
  }
  bool moving = parts.robust && discount_outliers(state.points);
  if (parts.by_level && !state.levels) state.levels = level_bounds(state.points, variances);
  for (Index j = 0; j < variances.size(); ++j)
    moving = moving || has_moved(ordinary_variance(curve, state, j), state.points[j].noise_variance);
  if (state.volatility && predicted.innovations) moving = state.volatility->update(*predicted.innovations) || moving;
  return update_curve_factor(curve, state) || moving;
}

/// Sets it to its posterior mean, exp(mode + variance / 2), and returns whether it moved.
bool Reweighter::update_curve_factor(const CurveView& curve, State& state) const {
  constexpr double kLeastFactor = 1e-4;  // less would let one curve overrule all others
  double squares = 0, degrees = 0;
  for (const PointPrediction& point : state.points) {
    squares += point.squares();
    degrees += point.degrees();
  }
  const double before = state.curve_factor;
  const CurveLogVariance own =
      CurveLogVariance::given(squares * before, degrees, has_new_errors(curve) ? 0 : noise_.curve_spread);
  state.curve_factor = std::max(std::exp(own.mode + own.variance / 2), kLeastFactor);
  return has_moved(state.curve_factor, before);
}

/// An outlier makes its neighbours look like outliers too, so only those that stand out most are discounted at once.
bool Reweighter::discount_outliers(std::vector<PointPrediction>& points) const {
  std::vector<double> wanted(points.size());
  std::vector<double> distances(points.size() + 2);  // from 1
  for (std::size_t j = 0; j < points.size(); ++j) {
    PointPrediction& point = points[j];
    std::tie(point.outlier, wanted[j]) = outlier_posterior(point, noise_.outlier_shares);
    if (wanted[j] > kOutlierJump * point.inflation)
      distances[j + 1] = point.error * point.error / (point.curve_variance + point.inflation * point.noise_variance);
  }
  const double most = *std::ranges::max_element(distances);
  bool moving = false;
  for (std::size_t j = 0; j < points.size(); ++j) {
    moving = moving || std::abs(std::log(wanted[j] / points[j].inflation)) > 2 * kSettled;
    const double own = distances[j + 1];
    if (own == 0 || (own > distances[j] && own >= distances[j + 2] && own > most / 10)) points[j].inflation = wanted[j];
  }
  return moving;
}

/// It stays among the population if the pilot can follow it, but it has no noise to tell of. So it counts for the
/// degrees of freedom that the curve takes, n - v tr W, and for the squares that it adds to the noise's, v |W r|^2.
WorkingData Reweighter::weigh_constant(const CurveView& curve) const {
  const auto points = static_cast<double>(curve.times.size());
  const LeaveOneOut predicted =
      cavities_(WorkingData().on(curve), Vector::Constant(std::ssize(curve.times), noise_.variance));
  constexpr double kMostMisfit = 3;  // squared standard deviations, per point
  if (predicted.mahalanobis > kMostMisfit * points)
    return {.weights = std::vector<double>(curve.times.size()), .constant = true, .set_aside = true};
  const Vector diagonal = predicted.variances.cwiseInverse();
  const double squares = predicted.errors.cwiseProduct(diagonal).squaredNorm();
  return {.observations = points + noise_.variance * (squares - diagonal.sum()), .constant = true};
}

WorkingData Reweighter::weigh(const CurveView& curve) const {
  const std::size_t count = curve.times.size();
  if (noise_.is_gross_outlier(curve)) return {.weights = std::vector<double>(count), .set_aside = true};
  if (noise_.is_constant(curve)) return weigh_constant(curve);
  WorkingData working{.observations = static_cast<double>(count)};
  if (!noise_.varies() && !noise_.volatility_degrees && curve.sds.empty()) return working;
  for (std::size_t j = 0; j < count; ++j) working.factors.push_back(given_factor(curve, j));
  working.weights.assign(count, 1);
  const NoiseParts parts = noise_.parts();
  const bool depends_on_values = parts.robust || parts.by_curve || parts.by_level || noise_.volatility_degrees;
  const State state = depends_on_values ? settle(curve) : State(curve, noise_);
  working.correlation = correlation(state);
  working.volatility = volatility_factors(state);
  if (depends_on_values) {
    // A few distinct factors keep curves with the same times in groups.
    constexpr double kStepsPerDoubling = 4;
    const double own = std::exp2(std::round(kStepsPerDoubling * std::log2(state.curve_factor)) / kStepsPerDoubling);
    for (std::size_t j = 0; j < count; ++j) {
      const PointPrediction& point = state.points[j];
      if (!has_new_errors(curve)) working.factors[j] *= own * noise_.by_level(point.level);
      working.weights[j] = 1 / marginal_inflation(state, j);
      if (parts.robust) working.outliers.push_back(point.outlier);
    }
  }
  const double least = has_new_errors(curve) || !parts.any() ? 0 : noise_.least_variance() / noise_.variance;
  for (std::size_t j = 0; j < count; ++j) {
    working.factors[j] = std::max(working.factors[j], least / state.unexplained[static_cast<Index>(j)]);
    working.weights[j] /= working.factors[j];
  }
  if (std::ranges::count(working.weights, 1.0) == std::ssize(working.weights)) working.weights.clear();
  return working;
}

}  // namespace bfda
