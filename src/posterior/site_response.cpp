#include "posterior/site_response.hpp"

#include "common/parallel.hpp"
#include "condition/site_unit.hpp"
#include "core/processes.hpp"
#include "core/run.hpp"
#include "posterior/effect_equations.hpp"
#include "posterior/population.hpp"
#include "posterior/subject_posterior.hpp"
#include "sampler/transform.hpp"

namespace bfda {
namespace {

Matrix symmetric_power(const Matrix& matrix, double power) {
  const auto [values, vectors] = decompose_symmetric(matrix);
  return vectors * values.cwiseMax(1e-200).array().pow(power).matrix().asDiagonal() * vectors.transpose();
}

Matrix inverse_of_root(const Matrix& root) {
  return root.triangularView<Eigen::Lower>().solve(Matrix::Identity(root.rows(), root.rows()));
}

/// A population as its mean and the covariance of each level, from the outer one.
struct Moments {
  Vector mean;
  std::vector<Matrix> covariances;

  Moments(const Population& population, bool has_levels) {
    const std::vector<Matrix> roots = has_levels ? std::vector{between_root(population), within_root(population)}
                                                 : std::vector<Matrix>{as_square(population.root)};
    for (const Matrix& root : roots) covariances.push_back(dense::gram(inverse_of_root(root)));
    mean = roots[0].triangularView<Eigen::Lower>().solve(as_vector(population.mean).head(roots[0].rows()));
  }

  void store(Population& population) const {
    const Population outer = population_of(mean, covariances[0], 1);
    const Population both =
        covariances.size() == 1
            ? outer
            : join_levels(as_square(outer.root), as_square(population_of(mean, covariances[1], 1).root), mean, 1);
    if (!as_vector(both.root).allFinite()) return;
    population.root = both.root;
    population.mean = both.mean;
  }
};

/// Coordinates x of a population near a centre. Each level has axes in which the centre's covariance is the identity,
/// in order of how much a curve tells of them. On the leading axes, x has the mean's departure and then, for each
/// level, the covariance's Cholesky factor, with twice the logarithm of its diagonal. So it is nearly linear in those
/// entries of the covariance that the data determine.
class LeadingCoordinates {
 public:
  /// `loadings` has each level's, and `gram` is that of the splines at a typical curve's sites.
  LeadingCoordinates(Moments centre, std::span<const Matrix> loadings, const BandedMatrix& gram, Index count)
      : centre_(std::move(centre)), count_(count) {
    for (std::size_t level = 0; level < loadings.size(); ++level) {
      const Matrix root = symmetric_power(centre_.covariances[level], 0.5);
      const Matrix splines = dense::product(loadings[level], root);
      const Matrix rotation =
          decompose_symmetric(dense::product(times_banded(dense::Panel(splines.transpose()), gram), splines)).vectors;
      axes_.emplace_back(root * rotation);
      inverses_.emplace_back(rotation.transpose() * symmetric_power(centre_.covariances[level], -0.5));
    }
  }

  [[nodiscard]] Matrix leading_axes(std::size_t level) const { return axes_[level].leftCols(count_); }
  [[nodiscard]] Index size() const { return response_size(count_, std::ssize(axes_)); }

  [[nodiscard]] Vector of(const Moments& moments) const {
    Vector x(size());
    x.head(count_) = inverses_[0].topRows(count_) * (moments.mean - centre_.mean);
    Index next = count_;
    for (std::size_t level = 0; level < axes_.size(); ++level) {
      const Matrix factor = leading_factor(moments, level);
      for_each_pair(count_, [&](Index k, Index l) { x[next++] = k == l ? 2 * std::log(factor(k, k)) : factor(k, l); });
    }
    return x;
  }

  /// Keeps the correlations of the other axes with the leading ones, as far as it can.
  void move(const Vector& from, const Vector& to, Moments& moments) const {
    moments.mean += leading_axes(0) * (to - from).head(count_);
    Index next = count_;
    for (std::size_t level = 0; level < axes_.size(); ++level) {
      Matrix factor = Matrix::Zero(count_, count_);
      for_each_pair(count_, [&](Index k, Index l) {
        factor(k, l) = k == l ? std::exp(to[next] / 2) : to[next];
        ++next;
      });
      const Matrix change = factor * inverse_of_root(leading_factor(moments, level)) - Matrix::Identity(count_, count_);
      Matrix map = leading_axes(level) * change * inverses_[level].topRows(count_);
      map.diagonal().array() += 1;
      moments.covariances[level] = dense::product(dense::product(map, moments.covariances[level]), map.transpose());
    }
  }

 private:
  [[nodiscard]] Matrix leading_factor(const Moments& moments, std::size_t level) const {
    const auto rows = inverses_[level].topRows(count_);
    return nearest_factor(rows * moments.covariances[level] * rows.transpose()).lower().triangularView<Eigen::Lower>();
  }

  Moments centre_;
  Index count_;
  std::vector<Matrix> axes_, inverses_;
};

/// As many as carry nearly all that sparse curves tell, and as the draws can give a covariance for.
Index leading_count(const Model& model, std::size_t draws) {
  constexpr Index kMostCoordinates = 48, kDrawsPerCoordinate = 8;
  const Index most = std::min(kMostCoordinates, static_cast<Index>(draws) / kDrawsPerCoordinate);
  Index count = 0;
  while (count < model.rank() && response_size(count + 1, model.levels ? 2 : 1) <= most) ++count;
  return count;
}

/// Whether a unit is among an evenly spread sample of about so many, by the golden ratio.
bool is_sampled(std::size_t id, double units, double wanted) {
  return std::fmod(static_cast<double>(id) * std::numbers::phi, 1.0) * units < wanted;
}

BandedMatrix typical_gram(const FitState& fit) {
  constexpr double kEnough = 200;
  BandedMatrix gram(fit.model.basis.size());
  for (std::size_t i = 0; i < fit.data.size(); ++i) {
    if (!is_sampled(fit.first_id + i, static_cast<double>(fit.curves), kEnough)) continue;
    for (std::size_t j = 0; j < fit.data.times(i).size(); ++j)
      fit.model.basis.at(fit.data.times(i)[j]).add_outer(1 / std::pow(fit.data.sds(i)[j], 2), gram);
  }
  processes::sum({gram.bands().data(), static_cast<std::size_t>(gram.bands().size())});
  return gram;
}

/// Evenly spread units with about so many points in all, each as a range for each of its curves.
std::vector<std::vector<CurveRange>> sampled_units(const FitState& fit, const SubjectCurves* subjects, double points) {
  constexpr double kFewest = 50, kMost = 3000;
  const double units = subjects != nullptr ? subjects->count() : static_cast<double>(fit.curves);
  const double wanted = std::clamp(points * units / static_cast<double>(fit.summary.observations), kFewest, kMost);
  std::vector<std::vector<CurveRange>> chosen;
  for (std::size_t i = 0; subjects == nullptr && i < fit.given.size(); ++i) {
    if (is_sampled(fit.first_id + i, units, wanted)) chosen.push_back({{fit.given, i, 1}});
  }
  for (const Subject& subject : subjects != nullptr ? subjects->owned() : std::vector<Subject>()) {
    if (!is_sampled(subject.id, units, wanted)) continue;
    chosen.emplace_back();
    for (const Subject::Member& member : subject.members)
      chosen.back().push_back({subjects->curves_of(member), member.index, 1});
  }
  return chosen;
}

/// Sets `sum` to that of `of_unit` over all units, from such a sample.
void estimate_total(const FitState& fit, const SubjectCurves* subjects, double points, const Control& control,
                    const std::function<Matrix(std::span<const CurveRange>)>& of_unit, Matrix& sum) {
  const std::vector<std::vector<CurveRange>> chosen = sampled_units(fit, subjects, points);
  const Matrix zero = sum.setZero();
  parallel_stream(
      chosen.size(), 16,
      [&](std::size_t first, std::size_t end) {
        check_stop(control);
        Matrix part = zero;
        for (std::size_t unit = first; unit < end; ++unit) {
          if (const Matrix own = of_unit(chosen[unit]); own.allFinite()) part += own;
        }
        return part;
      },
      [&](const Matrix& part, std::size_t /*end*/) { sum += part; });
  processes::sum({sum.data(), static_cast<std::size_t>(sum.size())});
  sum *= (subjects != nullptr ? subjects->count() : static_cast<double>(fit.curves)) / processes::total(chosen.size());
}

/// What the trace monitors, on scales where the correction is about linear: a column for each draw.
Matrix monitored_values(const Model& model, const Draws& draws) {
  const Matrix features = model.features(draws.trace.times);
  const Index probes = features.rows();
  Matrix values(2 * probes + (model.levels ? 1 : 0), std::ssize(draws.populations));
  for (Index j = 0; j < values.cols(); ++j) {
    const Matrix root = covariance_root(features, draws.populations[j]);
    values.col(j).head(2 * probes) << root * as_vector(draws.populations[j].mean),
        root.rowwise().squaredNorm().cwiseMax(1e-300).array().log();
    if (!model.levels) continue;
    const auto variance = [&](const Level& level, const Matrix& factor) {
      return dense::product(level.loadings, inverse_of_root(factor)).squaredNorm() + level.rest.squaredNorm();
    };
    values(2 * probes, j) = std::log(variance(model.levels->between, between_root(draws.levels[j])) /
                                     variance(model.levels->within, within_root(draws.levels[j])));
  }
  return values;
}

/// The trace has more draws than the populations, so each of its quantities is shifted and stretched as theirs was.
void follow_in_trace(const Matrix& before, const Matrix& after, Trace& trace) {
  const auto moved = [&](Index row, const Eigen::ArrayXXd& values) -> Eigen::ArrayXXd {
    const auto spread = [&](const Matrix& all) { return (all.row(row).array() - all.row(row).mean()).matrix().norm(); };
    return values.mean() + after.row(row).mean() - before.row(row).mean() +
           (values - values.mean()) * (spread(before) > 0 ? spread(after) / spread(before) : 1);
  };
  const int probes = trace.layout().probes;
  for (int j = 0; j < probes; ++j) {
    Matrix &mean = trace(Monitored::mean, j), &variance = trace(Monitored::variance, j);
    mean = moved(j, mean);
    variance = moved(probes + j, variance.array().max(1e-300).log()).exp();
  }
  if (before.rows() == Index{2} * probes) return;
  Matrix& share = trace.monitors.back();
  share = moved(before.rows() - 1, (share.array() / (1 - share.array())).log()).logistic();
}

}  // namespace

void correct_for_fixed_sites(const Population& settled, const Control& control, Draws& draws, FitState& fit) {
  // Of V^-1, the most that D may take away. Beyond it, the posterior is too far from normal for a linear map.
  constexpr double kMostLoss = 0.85;
  const Model& model = fit.model;
  const bool has_levels = model.levels != nullptr;
  std::vector<Population>& populations = has_levels ? draws.levels : draws.populations;
  const Index count = leading_count(model, populations.size());
  if (count == 0) {
    fit.summary.warnings.emplace_back(
        "too few draws were kept to allow for the error of expectation propagation, so the bands of the mean and the "
        "covariance may be too narrow. Keep more draws");
    return;
  }
  const Population typical = average(populations);
  const Moments centre(typical, has_levels);
  const std::vector<Matrix> loadings = has_levels
                                           ? std::vector{model.levels->between.loadings, model.levels->within.loadings}
                                           : std::vector{model.sampled.root()};
  const LeadingCoordinates coordinates(centre, loadings, typical_gram(fit), count);
  UnitPrior prior{has_levels ? unit_covariance(fit, typical) : unit_covariance(model, typical),
                  model.sampled.mean + model.sampled.root() * centre.mean,
                  dense::product(model.sampled.root(), coordinates.leading_axes(0))};
  for (std::size_t level = 0; level < loadings.size(); ++level)
    prior.directions.push_back(dense::product(loadings[level], coordinates.leading_axes(level)));
  if (has_levels) prior.between_root = level_root(model.levels->between, centre.covariances[0]);
  constexpr double kResponsePoints = 60'000, kSlopePoints = 10'000;
  const auto subjects = has_levels ? std::make_unique<SubjectCurves>(fit.given) : nullptr;
  Matrix response(coordinates.size(), coordinates.size()), slope(coordinates.size(), 1);
  estimate_total(
      fit, subjects.get(), kResponsePoints, control, [&](auto unit) { return site_response(model, prior, unit); },
      response);
  estimate_total(
      fit, subjects.get(), kSlopePoints, control, [&](auto unit) { return evidence_error_slope(model, prior, unit); },
      slope);

  Matrix points(coordinates.size(), std::ssize(populations));
  parallel_for(populations.size(), [&](std::size_t j) {
    points.col(static_cast<Index>(j)) = coordinates.of({populations[j], has_levels});
  });
  const Vector mean = points.rowwise().mean();
  const Matrix covariance = dense::gram(points.colwise() - mean) / static_cast<double>(points.cols() - 1);
  const Matrix root = symmetric_power(covariance, 0.5), inverse_root = symmetric_power(covariance, -0.5);
  const Spectrum losses = decompose_symmetric(root * (response + response.transpose()) * root / 2);
  const Eigen::ArrayXd gains = 1 / (1 - losses.values.array().min(kMostLoss));
  const Matrix axes = root * losses.vectors, scores = losses.vectors.transpose() * inverse_root;
  Vector shift = (gains - 1) * (scores * -coordinates.of({settled, has_levels})).array() +
                 gains * (axes.transpose() * slope).array();
  // The expansion is not trusted beyond half a curve's standard deviation, or that much of a log variance.
  constexpr double kLongestShift = 0.5;
  shift *= kLongestShift / std::max(kLongestShift, (axes * shift).cwiseAbs().maxCoeff());
  const Matrix stretch = axes * (gains.sqrt() - 1).matrix().asDiagonal() * scores;

  const Matrix before = monitored_values(model, draws);
  parallel_for(populations.size(), [&](std::size_t j) {
    const Vector from = points.col(static_cast<Index>(j));
    Moments moments(populations[j], has_levels);
    coordinates.move(from, from + axes * shift + stretch * (from - mean), moments);
    moments.store(populations[j]);
    if (has_levels) draws.populations[j] = sum_of_levels(populations[j]);
  });
  follow_in_trace(before, monitored_values(model, draws), draws.trace);

  const bool is_reliable = losses.values[0] < kMostLoss;
  fit.summary.checks.push_back({"site_widening", std::sqrt(gains[0]), is_reliable});
  if (is_reliable) return;
  fit.summary.warnings.emplace_back(
      "the values say so little of how the curves vary that expectation propagation is only a rough approximation. The "
      "bands of the mean and the covariance may be too narrow");
}

}  // namespace bfda
