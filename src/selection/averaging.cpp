#include "selection/averaging.hpp"

#include <fmt/format.h>

#include <utility>

#include "selection/division.hpp"
#include "selection/noise_ridge.hpp"

namespace bfda {
namespace {

using Trials = std::vector<ScoredTrial>;

void sort_by_score(Trials& trials) {
  std::ranges::stable_sort(trials, std::greater<>(), &ScoredTrial::score);
}

Trials best_of_each_kind(Trials trials) {
  sort_by_score(trials);
  Trials best;
  for (ScoredTrial& trial : trials) {
    const auto is_alike = [&](const ScoredTrial& other) {
      return other.process.kernel.index() == trial.process.kernel.index() && other.noise.parts() == trial.noise.parts();
    };
    if (best.empty() || (std::isfinite(trial.score) && std::ranges::none_of(best, is_alike)))
      best.push_back(std::move(trial));
  }
  return best;
}

double mean_leverage(const std::vector<PointPrediction>& points) {
  double sum = 0;
  for (const PointPrediction& point : points) sum += point.curve_variance / point.variance();
  return sum / static_cast<double>(points.size());
}

/// The grid's covariance with as much of its white floor taken for noise as the curves allow. The covariance of the
/// values stays as it is, and so do the leave-one-out errors.
ScoredTrial at_noise_ceiling(ScoredTrial grid) {
  LearnedCovariance& learned = grid.learned.value();
  const double factor = learned.noise_ceiling / learned.nugget;
  learned.spectrum.values = (learned.spectrum.values.array() - (learned.noise_ceiling - learned.nugget)).max(0);
  grid.process.noise_variance *= factor;
  grid.noise.variance *= factor;
  for (PointPrediction& point : grid.points) {
    const double moved = std::min(point.curve_variance, (factor - 1) * point.noise_variance);
    point.curve_variance -= moved;
    point.noise_variance += moved;
  }
  return grid;
}

/// The trial and the other nodes of its ridge, which share its weight in proportion to their likelihoods. The
/// grid has only the two ends of its ridge, which share it equally.
Trials along_ridge(ScoredTrial trial, const Scorer& scorer, const PriorSettings& options, const Control& control) {
  Candidate& process = trial.process;
  if (std::holds_alternative<MaternKernel>(process.kernel) && mean_leverage(trial.points) > kLeastLeverage)
    process.ridge = matern_ridge(*trial.data, options, process, control);
  const std::vector<Candidate> ridge = std::exchange(process.ridge, {});
  Trials nodes{trial};
  if (trial.learned && trial.learned->noise_ceiling > std::sqrt(kNoiseStride) * trial.learned->nugget)
    nodes.push_back(at_noise_ceiling(trial));
  for (const Candidate& other : ridge) {
    ScoredTrial& node = nodes.emplace_back(trial);
    node.process = other;
    node.noise.variance *= other.noise_variance / process.noise_variance;
    node.points = scorer.predict(node);
  }
  const auto log_ratio = [&](const ScoredTrial& node) {
    return trial.learned ? 0 : ridge_log_weight(node.process) - ridge_log_weight(process);
  };
  double total = 0;
  for (const ScoredTrial& node : nodes) total += std::exp(log_ratio(node));
  for (ScoredTrial& node : nodes) {
    node.score += log_ratio(node) - std::log(total);
    node.noise_is_vague = std::exp(log_ratio(node)) < kDecidedShare * total;
  }
  return nodes;
}

/// The squared Hellinger distance between two normal distributions.
double hellinger(double difference, double variance, double other_variance) {
  const double sum = variance + other_variance + 1e-300;
  return 1 - std::sqrt(2 * std::sqrt(variance * other_variance) / sum) * std::exp(-difference * difference / (4 * sum));
}

/// The mean of that between two models' distributions of the curve at a point: given the point, and without it, which
/// stands for the times between points.
double distance(const ScoredTrial& one, const ScoredTrial& other) {
  double sum = 0;
  for (std::size_t j = 0; j < one.points.size(); ++j) {
    const PointPrediction &a = one.points[j], &b = other.points[j];
    sum += hellinger(a.residual() - b.residual(), a.posterior_variance(), b.posterior_variance()) +
           hellinger(a.error - b.error, a.curve_variance, b.curve_variance);
  }
  return sum / static_cast<double>(2 * one.points.size());
}

/// For each candidate, the share of the curves' values that the mixture's 95% bands would hold if it were true.
Vector conditional_coverages(const Trials& trials, const Vector& weights) {
  const std::size_t points = trials[0].points.size();
  Vector coverages = Vector::Zero(weights.size());
  for (std::size_t j = 0; j < points; ++j) {
    const auto of_each = [&](double (PointPrediction::*moment)() const) -> Eigen::ArrayXd {
      return Vector::NullaryExpr(weights.size(), [&](Index k) { return (trials[k].points[j].*moment)(); });
    };
    const Eigen::ArrayXd means = of_each(&PointPrediction::residual);
    const Eigen::ArrayXd variances = of_each(&PointPrediction::posterior_variance);
    const Eigen::ArrayXd offsets = means - weights.dot(means.matrix());
    const double half = -normal_quantile(0.025) * std::sqrt(weights.dot((variances + offsets.square()).matrix()));
    for (Index k = 0; k < weights.size(); ++k) {
      const double scale = std::sqrt(2 * variances[k]) + 1e-300;
      coverages[k] += (std::erf((half - offsets[k]) / scale) + std::erf((half + offsets[k]) / scale)) / 2;
    }
  }
  return coverages / static_cast<double>(points);
}

/// Whether their noise variances differ by more than half a stride of the ridge, as a root mean square of logs.
bool differ_in_noise(const ScoredTrial& one, const ScoredTrial& other) {
  const auto logs = Vector::NullaryExpr(std::ssize(one.points), [&](Index j) {
    return std::log(one.points[j].noise_variance / other.points[j].noise_variance);
  });
  return logs.squaredNorm() > static_cast<double>(logs.size()) * std::pow(std::log(kNoiseStride) / 2, 2);
}

/// A mixture's bands are right on average over its candidates. This tells if they would be far too narrow under some
/// that are plausible, and that take other things for noise than the best one does.
std::optional<std::string> disagreement_warning(const Trials& trials, const Vector& weights) {
  const Eigen::ArrayXd coverages = conditional_coverages(trials, weights);
  const Vector poor = Vector::NullaryExpr(weights.size(), [&](Index k) {
    return coverages[k] < kPoorCoverage && differ_in_noise(trials[k], trials[0]) ? weights[k] : 0;
  });
  if (!(poor.sum() > kPlausibleWeight)) return std::nullopt;
  Interval deviations{INFINITY, 0};
  for (Index k = 0; k < weights.size(); ++k) {
    if (weights[k] < std::min(kPlausibleWeight, poor.maxCoeff())) continue;
    double sum = 0;
    for (const PointPrediction& point : trials[k].points) sum += point.noise_variance;
    const double deviation = std::sqrt(sum / static_cast<double>(trials[k].points.size()));
    deviations = {std::min(deviations.from, deviation), std::max(deviations.to, deviation)};
  }
  return fmt::format(
      "the data can hardly tell noise from the curves' own detail, so the fit averages over models with noise standard "
      "deviations from {:.2g} to {:.2g}. Under some of them, with a weight of {:.0f}% together, 95% bands would cover "
      "only {:.0f}%{}",
      deviations.from, deviations.to, 100 * poor.sum(), 100 * poor.dot(coverages.matrix()) / poor.sum(),
      trials[0].noise.has_known_errors() ? "" : ". If you know the errors, give them with --columns CURVE,T,Y,SD");
}

/// Greedy reduction of a mixture, as in Runnalls (2007): a candidate's weight passes to the nearest better one, at the
/// cost of that weight times their distance, as long as the cheapest such step is harmless or too many are left.
Vector merged_weights(const Trials& trials, Vector weights) {
  const Index count = weights.size();
  Matrix distances = Matrix::Zero(count, count);
  for (Index k = 0; k < count; ++k) {
    // No distance is above 1, so a smaller weight may pass to the best candidate unseen.
    for (Index j = 0; j < k && weights[k] > kHarmlessMerge; ++j) distances(j, k) = distance(trials[j], trials[k]);
  }
  while ((weights.array() > 0).count() > 1) {
    double least = INFINITY;
    Index from = 0, to = 0;
    for (Index k = 1; k < count; ++k) {
      for (Index j = 0; j < k; ++j) {
        if (!(weights[j] > 0 && weights[k] > 0 && weights[k] * distances(j, k) < least)) continue;
        least = weights[k] * distances(j, k);
        from = k;
        to = j;
      }
    }
    if (from == 0 || (least > kHarmlessMerge && (weights.array() > 0).count() <= Index{1 + kMostRivals})) break;
    weights[to] += std::exchange(weights[from], 0);
  }
  return weights;
}

}  // namespace

Selection average_trials(std::vector<ScoredTrial> trials, const Scorer& scorer, const PriorSettings& options,
                         const Control& control) {
  Trials kinds = best_of_each_kind(std::move(trials)), all;
  const double least = kinds[0].score - kNegligibleLoss;
  for (ScoredTrial& kind : kinds) {
    if (kind.score > least && options.may_average()) {
      std::ranges::move(along_ridge(std::move(kind), scorer, options, control), std::back_inserter(all));
    } else {
      all.push_back(std::move(kind));
    }
  }
  sort_by_score(all);
  Vector weights = Vector::Unit(std::ssize(all), 0);
  for (Index k = 1; options.may_average() && k < weights.size(); ++k)
    weights[k] = std::exp(all[k].score - all[0].score);
  weights /= weights.sum();
  const Vector merged = merged_weights(all, weights);
  Selection selection{all[0]};
  selection.warning = disagreement_warning(all, weights);
  for (Index k = 0; k < weights.size(); ++k) {
    const ScoredTrial& own = all[k];
    selection.candidates.push_back({.kernel = own.process.kernel_name(),
                                    .noise = own.noise.name(),
                                    .basis_size = static_cast<int>(own.process.interpolation.basis().size()),
                                    .noise_variance = own.process.noise_variance * own.data->variance(),
                                    .score = k > 0 ? own.score - all[0].score : 0,
                                    .weight = weights[k]});
    if (k > 0 && merged[k] > 0) selection.rivals.push_back({own, merged[k]});
  }
  return selection;
}

Rival to_rival(const WeightedModel& model) {
  const Candidate& process = model.process;
  NormalNoise noise = model.piloted();
  if (model.learned) {
    noise.variance *= model.learned->noise_factor;
    noise.pilot = {noise.pilot.mean, noise.pilot.root() * std::sqrt(model.learned->noise_factor)};
  }
  // An error of the mean that is small beside every curve's posterior variance is left out.
  const Spectrum error = decompose_symmetric(process.mean_error);
  const double negligible =
      kNegligibleShare * process.noise_variance / points_per_site(*model.data, error.values.size());
  const Matrix root = error.root(std::max<Index>(1, error.count_above(negligible)));
  return make_rival(model.weight, process.interpolation.basis(), std::move(noise),
                    process.interpolation.coefficients(root) * model.data->spread,
                    process.on_pooled_grid() ? std::optional(between_grid_times(*model.data, process)) : std::nullopt);
}

}  // namespace bfda
