#include "condition/reweighter.hpp"

#include "common/parallel.hpp"

namespace bfda {
namespace {

constexpr double kSettled = 0.05;  // a change in a log variance that no result would show

constexpr double kOutlierJump = 2;  // in a variance, after which the neighbours must be judged anew

/// The probability that the point is an outlier, and the inflation under which it pulls on the curve as it does on
/// average over the mixture.
std::pair<double, double> judge(const PointPrediction& point, const std::vector<double>& shares) {
  // Lesser doubts are dropped, so that curves without outliers keep sharing a factorisation.
  constexpr double kLeastProbability = 0.05, kUnremarkable = 2;
  if (point.error * point.error < kUnremarkable * point.variance()) return {0, 1};
  const double ordinary = (1 - as_vector(shares).sum()) * point.ordinary_density();
  double total = ordinary;
  double pull = ordinary / point.variance();
  for (std::size_t component = 0; component < shares.size(); ++component) {
    const double density = shares[component] * point.outlier_density(component);
    total += density;
    pull += density / point.outlier_variance(component);
  }
  if (!(pull > 1e-290)) return {1, point.error * point.error / point.noise_variance};
  const double probability = 1 - ordinary / total;
  return {probability,
          probability < kLeastProbability ? 1 : (total / pull - point.curve_variance) / point.noise_variance};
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

/// By Newton's method and Laplace's approximation.
OwnFactor under_normal(double squares, double degrees, double spread) {
  constexpr int kMostSteps = 50;
  const double precision = 1 / (spread * spread);
  OwnFactor own;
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

}  // namespace

OwnFactor OwnFactor::given(double squares, double degrees, double spread) {
  if (spread == 0) return {.log_likelihood = -squares / 2, .log_evidence = -squares / 2};
  constexpr double kOddShare = 0.02, kOddSpread = 3;
  OwnFactor own = under_normal(squares, degrees, spread);
  const OwnFactor odd = under_normal(squares, degrees, std::max(spread, kOddSpread));
  const double log_odds = std::log(kOddShare / (1 - kOddShare)) + odd.log_evidence - own.log_evidence;
  const double share = 1 / (1 + std::exp(-log_odds));
  own.log_evidence += std::log(1 - kOddShare) + std::max(0.0, log_odds) + std::log1p(std::exp(-std::abs(log_odds)));
  for (const auto part :
       {&OwnFactor::mode, &OwnFactor::variance, &OwnFactor::log_likelihood, &OwnFactor::score, &OwnFactor::information})
    own.*part = std::lerp(own.*part, odd.*part, share);
  return own;
}

double Reweighter::given_factor(const CurveView& curve, std::size_t point) const {
  const double time = noise_model_.period ? fold(curve.times[point], *noise_model_.period) : curve.times[point];
  if (curve.sds.empty()) return noise_model_.by_time(time);
  const double sd = curve.sds[point];
  return noise_model_.typical_sd > 0 ? noise_model_.by_time(time) * std::pow(sd / noise_model_.typical_sd, 2)
                                     : sd * sd / noise_model_.variance;
}

Reweighter::State Reweighter::begin(const CurveView& curve) const {
  State state{basis_.at(curve.times)};
  state.residuals = noise_model_.pilot.residuals(state.rows, curve);
  state.observed = noise_model_.level_excludes_effects ? curve.adjusted() : Vector(as_vector(curve.values));
  return state;
}

Reweighter::State Reweighter::settle(const CurveView& curve) {
  constexpr int kMostSteps = 20;
  State state = begin(curve);
  for (int steps = 1; step(curve, state) && steps < kMostSteps;) ++steps;
  return state;
}

bool Reweighter::step(const CurveView& curve, State& state) {
  state.points.resize(curve.times.size());
  // Errors that are given only for a new curve stand for all that the fit learned of the noise's size.
  const bool given = !curve.sds.empty() && noise_model_.typical_sd == 0;
  const auto ordinary = [&](std::size_t j) {
    const double own = noise_model_.variance * given_factor(curve, j) * state.own_factor;
    if (given || noise_model_.by_level.knots.empty()) return own;
    return own * (!state.levels.empty()
                      ? noise_model_.by_level(state.points[j].level)
                      : largest_near(noise_model_.by_level, {state.observed.data(), curve.values.size()}, j));
  };
  Vector variances(state.residuals.size());
  for (std::size_t j = 0; j < state.points.size(); ++j) {
    PointPrediction& point = state.points[j];
    point.noise_variance = ordinary(j);
    if (noise_model_.outlier_shares.empty()) {
      point.outlier = 0;
      point.inflation = 1;
    }
    variances[static_cast<Index>(j)] = point.noise_variance * point.inflation;
  }
  conditional_.factor(state.rows, variances);
  const auto [errors, error_variances] = conditional_.leave_one_out(state.residuals);
  for (Index j = 0; j < errors.size(); ++j) {
    PointPrediction& point = state.points[j];
    point.error = errors[j];
    point.curve_variance = std::max(0.0, error_variances[j] - variances[j]);
    point.level = state.observed[j] - errors[j] * variances[j] / error_variances[j];
    if (!state.levels.empty()) point.level = std::clamp(point.level, state.levels[j].from, state.levels[j].to);
  }
  bool moving = !noise_model_.outlier_shares.empty() && discount_outliers(state.points);
  bool bounds_levels = state.levels.empty() && !noise_model_.by_level.knots.empty();
  for (Index j = 0; bounds_levels && j < errors.size(); ++j)
    bounds_levels = state.points[j].inflation * state.points[j].noise_variance < kOutlierJump * variances[j];
  if (bounds_levels) {
    for (const PointPrediction& point : state.points) {
      const double reach = 2 / std::sqrt(1 / point.curve_variance + 1 / (point.inflation * point.noise_variance));
      state.levels.push_back({point.level - reach, point.level + reach});
    }
  }
  for (std::size_t j = 0; j < state.points.size(); ++j)
    moving = moving || std::abs(std::log(ordinary(j) / state.points[j].noise_variance)) > kSettled;

  double squares = 0, degrees = 0;
  for (const PointPrediction& point : state.points) squares += point.squares(), degrees += point.degrees();
  const OwnFactor own = OwnFactor::given(squares * state.own_factor, degrees, given ? 0 : noise_model_.curve_spread);
  constexpr double kLeastFactor = 1e-4;  // less would let one curve overrule all others
  const double factor = std::max(std::exp(own.mode + own.variance / 2), kLeastFactor);
  moving = moving || std::abs(std::log(factor / state.own_factor)) > kSettled;
  state.own_factor = factor;
  return moving;
}

/// An outlier makes its neighbours look like outliers too, so only those that stand out most are discounted at once.
bool Reweighter::discount_outliers(std::vector<PointPrediction>& points) const {
  std::vector<double> wanted(points.size());
  std::vector<double> urgency(points.size() + 2);  // from 1
  for (std::size_t j = 0; j < points.size(); ++j) {
    PointPrediction& point = points[j];
    std::tie(point.outlier, wanted[j]) = judge(point, noise_model_.outlier_shares);
    if (wanted[j] > kOutlierJump * point.inflation)
      urgency[j + 1] = point.error * point.error / (point.curve_variance + point.inflation * point.noise_variance);
  }
  const double most = *std::ranges::max_element(urgency);
  bool moving = false;
  for (std::size_t j = 0; j < points.size(); ++j) {
    moving = moving || std::abs(std::log(wanted[j] / points[j].inflation)) > 2 * kSettled;
    const double own = urgency[j + 1];
    if (own == 0 || (own > urgency[j] && own >= urgency[j + 2] && own > most / 10)) points[j].inflation = wanted[j];
  }
  return moving;
}

/// It stays among the population if the pilot can follow it, but it has no noise to tell of.
CurveNoise Reweighter::weigh_constant(const CurveView& curve) {
  const State state = begin(curve);
  const auto points = static_cast<double>(curve.times.size());
  conditional_.factor(state.rows, Vector::Constant(state.residuals.size(), noise_model_.variance));
  const Vector scores = conditional_.times(state.residuals);
  constexpr double kMostMisfit = 3;  // squared standard deviations, per point
  if (scores.dot(state.residuals) > kMostMisfit * points)
    return {.weights = std::vector<double>(curve.times.size()), .constant = true, .set_aside = true};
  const double followed = points - noise_model_.variance * conditional_.diagonal().sum();
  return {.observations = followed + noise_model_.variance * scores.squaredNorm(), .constant = true};
}

CurveNoise Reweighter::weigh(const CurveView& curve) {
  const std::size_t count = curve.times.size();
  if (noise_model_.is_gross_outlier(curve)) return {.weights = std::vector<double>(count), .set_aside = true};
  if (noise_model_.is_constant(curve)) return weigh_constant(curve);
  CurveNoise noise{.observations = static_cast<double>(count)};
  if (!noise_model_.varies() && curve.sds.empty()) return noise;
  for (std::size_t j = 0; j < count; ++j) noise.factors.push_back(given_factor(curve, j));
  noise.weights.assign(count, 1);
  if (const NoiseParts parts = noise_model_.parts(); parts.robust || parts.by_curve || parts.by_level) {
    const State state = settle(curve);
    // A few distinct factors keep curves with the same times in groups.
    constexpr double kStepsPerDoubling = 4;
    const double own = std::exp2(std::round(kStepsPerDoubling * std::log2(state.own_factor)) / kStepsPerDoubling);
    for (std::size_t j = 0; j < count; ++j) {
      const PointPrediction& point = state.points[j];
      noise.factors[j] *=
          curve.sds.empty() || noise_model_.typical_sd > 0 ? own * noise_model_.by_level(point.level) : 1;
      noise.weights[j] = 1 / point.inflation;
      if (parts.robust) noise.outliers.push_back(point.outlier);
    }
  }
  for (std::size_t j = 0; j < count; ++j) noise.weights[j] /= noise.factors[j];
  if (std::ranges::count(noise.weights, 1.0) == std::ssize(noise.weights)) noise.weights.clear();
  return noise;
}

void weigh_each(const NoiseModel& noise_model, const SplineBasis& basis, std::size_t count,
                const std::function<CurveView(std::size_t)>& curve,
                const std::function<void(std::size_t, CurveNoise)>& use) {
  constexpr std::size_t kChunk = 64;
  parallel_ranges(count, kChunk, [&](std::size_t first, std::size_t end) {
    Reweighter reweighter(noise_model, basis);
    for (std::size_t i = first; i < end; ++i) use(i, reweighter.weigh(curve(i)));
  });
}

}  // namespace bfda
