#include "selection/grid_covariance.hpp"

#include "common/parallel.hpp"
#include "condition/covariance_em.hpp"
#include "condition/missing_entries.hpp"
#include "selection/autoregression.hpp"
#include "selection/distinct_curves.hpp"
#include "selection/grids.hpp"
#include "selection/progress.hpp"

namespace bfda {
namespace {

class GridLearner {
 public:
  GridLearner(const DataSummary& data, std::span<const CurveView> curves)
      : size_(std::ssize(data.pooled)),
        curves_(static_cast<double>(curves.size())),
        values_(size_, std::ssize(curves)),
        weights_(Vector::Ones(values_.cols())),
        hole_covariance_(Matrix::Zero(size_, size_)) {
    for (Index i = 0; i < values_.cols(); ++i) {
      const CurveView& curve = curves[i];
      const std::vector<Index> places = places_among(data.pooled, curve.times).value();
      holes_.push_back(other_places(places, size_));
      points_ += static_cast<double>(places.size());
      values_(places, i) = (curve.adjusted().array() - data.centre) / data.spread;
      for (const Index hole : holes_.back()) {
        const auto next = std::ranges::upper_bound(places, hole);
        const Index before = next == places.begin() ? *next : next[-1], after = next == places.end() ? next[-1] : *next;
        const double share =
            before < after ? static_cast<double>(hole - before) / static_cast<double>(after - before) : 0;
        values_(hole, i) = std::lerp(values_(before, i), values_(after, i), share);
      }
    }
    mean_.setZero(size_);
  }

  void learn(const Control& control) {
    // The evidence finds the weight while the holes are still far off, and then held-out stretches refine it.
    double error = INFINITY;
    for (int round = 0; round < kMostPasses; ++round) {
      count_step(control);
      gather();
      if (round < kFewRounds) {
        weight_ = wishart_weight(autoregression_->whitened(scatter_), curves_ - 1);
        least_weight_ = weight_ / kMostDeparture;
        precision_ = precision_at(weight_);
      } else {
        const double before = error;
        error = refine_weight();
        if (error > (1 - kLeastGridGain) * before) break;
      }
      fill();
    }
  }

  [[nodiscard]] GridProcess result(const DataSummary& data, Drift rule) const {
    const Vector drift = autoregression_->drift();
    const bool varies =
        rule == Drift::always || (rule == Drift::if_notable && drift.maxCoeff() > kHarmlessRatio * drift.minCoeff());
    const Vector factors = varies ? drift : Vector::Ones(size_), inverse = factors.cwiseSqrt().cwiseInverse();
    const auto scaled = [&](const Matrix& covariance) -> Matrix {
      return inverse.asDiagonal() * covariance * inverse.asDiagonal();
    };
    LearnedCovariance learned{.spectrum = decompose_symmetric(scaled(covariance_at(weight_))),
                              .kernel = scaled(kernel_),
                              .weight = weight_,
                              .curves = curves_,
                              .scales = factors.cwiseSqrt()};
    Vector& variances = learned.spectrum.values;
    // The spectrum's floor also holds what many curves show to be structure, but the weakest directions do not. Each
    // time at which the curves all but agree adds one that is weaker still.
    const Autoregression::Noise white = autoregression_->noise(points_);
    const Index active =
        std::max<Index>(1, (scatter_.diagonal().cwiseQuotient(factors).array() > curves_ * white.variance / 2).count());
    const double noise = std::max({std::min(white.variance, variances[3 * active / 4]), kRoundingShare * variances[0],
                                   data.least_variance / data.variance()});
    learned.noise_ceiling = std::min(white.ceiling, variances[active / 2]);
    variances = variances.cwiseMax(noise);
    learned.distances = dense::product(learned.spectrum.vectors.transpose(), inverse.asDiagonal() * values_)
                            .rowwise()
                            .squaredNorm()
                            .cwiseQuotient(variances) /
                        points_;
    learned.leverage = weights_.dot(values_.cwiseProduct(dense::product(precision_, values_)).colwise().sum()) /
                       curves_ / divisor(weight_);
    learned.noise_factor = hold_out_stretches(precision_, weight_).excess;
    variances.array() -= noise;
    learned.nugget = noise;
    Candidate process{.kernel = AutoregressiveKernel(),
                      .interpolation = pooled_interpolation(data, 4),
                      .sites = Sites::pooled_grid,
                      .rough = white.rough,
                      .curves = data.sample,
                      .mean = mean_,
                      .mean_error = (factors * noise / curves_).asDiagonal(),
                      .covariance = dense::gram(learned.unscaled(learned.spectrum.root(size_))),
                      .noise_variance = noise};
    return {std::move(process), std::move(learned),
            varies ? Profile{data.pooled, to_list(factors.array().log())} : Profile()};
  }

  [[nodiscard]] LeaveOneOut leave_one_out(Index curve) const {
    const Vector own = update(dense::product(precision_, values_.col(curve)), weight_, curve);
    dense::Panel precision = precision_;
    precision.view().noalias() += own * own.transpose();
    const MissingEntries holes(precision, holes_[curve]);
    const dense::Panel lost = holes.reach(precision);
    const Vector scores = holes.solve(values_.col(curve));
    const std::vector<Index> seen = other_places(holes_[curve], size_);
    const Vector diagonal = Vector(precision.view().diagonal() - lost.view().rowwise().squaredNorm())(seen);
    return {scores(seen).cwiseQuotient(diagonal) * curves_ / (curves_ - 1), diagonal.cwiseInverse()};
  }

  /// The x for which the covariance without the curve is less by x x'.
  [[nodiscard]] Vector own_share(Index curve) const { return values_.col(curve) * std::sqrt(share(weight_, curve)); }

 private:
  struct Validation {
    double error = 0;   // squared
    double excess = 0;  // by which the variances that a fitted curve is given must grow for 95% bands to hold
  };

  [[nodiscard]] double divisor(double weight) const { return weight + curves_ - 1; }
  [[nodiscard]] double share(double weight, Index curve) const {
    return weights_[curve] * curves_ / (curves_ - 1) / divisor(weight);
  }
  [[nodiscard]] Matrix covariance_at(double weight) const {
    return covariance_m_step(scatter_, curves_ - 1, kernel_, weight);
  }
  [[nodiscard]] dense::Panel precision_at(double weight) const {
    return dense::Panel(nearest_factor(covariance_at(weight)).inverse());
  }

  /// Centres the curves, and fits the kernel to their scatter.
  void gather() {
    const Vector shift = values_.rowwise().mean();
    mean_ += shift;
    values_.colwise() -= shift;
    scatter_ = dense::gram(values_ * weights_.cwiseSqrt().asDiagonal()) + hole_covariance_;
    scatter_.diagonal().array() += kRoundingShare * scatter_.trace();
    kernel_ = autoregression_.emplace(scatter_, curves_ - 1).covariance();
  }

  /// The E step: gives the holes their expected values. A curve is weighted by (x' W x / n)^-1/2, with its own share
  /// taken out of W, so that a few rough ones do not rule (an M-estimator of scatter: Maronna, 1976).
  void fill() {
    Matrix seen = values_;
    for (Index i = 0; i < seen.cols(); ++i) seen(holes_[i], i).setZero();
    const Matrix scores = dense::product(precision_, seen);
    hole_covariance_.setZero();
    std::size_t next = 0;
    parallel_stream(
        holes_.size(), kCurvesPerTask,
        [&](std::size_t first, std::size_t end) {
          std::vector<Matrix> covariances;
          for (auto i = static_cast<Index>(first); i < static_cast<Index>(end); ++i) {
            const MissingEntries holes(precision_, holes_[i]);
            values_(holes_[i], i) = holes.expected(scores.col(i)).view().transpose();
            const double distance = values_.col(i).dot(scores.col(i));
            const double left = std::max(kLeastLeft, 1 - weights_[i] * distance / divisor(weight_));
            weights_[i] = 1 / std::sqrt(std::max(kLeastCurveScale,
                                                 distance / left / static_cast<double>(size_ - std::ssize(holes_[i]))));
            covariances.push_back(holes.covariance());
          }
          return covariances;
        },
        [&](const std::vector<Matrix>& covariances, std::size_t /*end*/) {
          for (const Matrix& covariance : covariances) {
            const std::vector<Index>& places = holes_[next];
            for (Index j = 0; j < covariance.cols(); ++j) {
              for (Index i = j; i < covariance.rows(); ++i) hole_covariance_(places[i], places[j]) += covariance(i, j);
            }
            ++next;
          }
        });
    hole_covariance_.triangularView<Eigen::StrictlyUpper>() = hole_covariance_.transpose();
    weights_ /= weights_.mean();
  }

  /// The u for which the precision without the curve is W + u u', by Sherman and Morrison's formula. `score` is W x.
  [[nodiscard]] Vector update(const Vector& score, double weight, Index curve) const {
    const double own = share(weight, curve);
    return score * std::sqrt(own / std::max(kLeastLeft, 1 - own * score.dot(values_.col(curve))));
  }

  /// Predicts what the next curve lacks, or else every seventh point, from the rest of a curve and the other curves.
  [[nodiscard]] Validation hold_out_stretches(const dense::Panel& precision, double weight) const {
    const std::size_t count = std::min(holes_.size(), 10 * kEnoughPoints / size_);
    const Matrix scores = dense::product(precision, values_.leftCols(static_cast<Index>(count)));
    Vector squares(count);
    std::vector<std::vector<double>> ratios(count);
    parallel_tasks(count, [&](std::size_t i) {
      const auto curve = static_cast<Index>(i);
      std::vector<Index> places;
      std::ranges::set_difference(holes_[(i + 1) % holes_.size()], holes_[i], std::back_inserter(places));
      const bool borrows = !places.empty();
      for (auto place = static_cast<Index>(i % kHeldOutStride); !borrows && place < size_; place += kHeldOutStride) {
        if (!std::ranges::binary_search(holes_[i], place)) places.push_back(place);
      }
      const Index tested = std::ssize(places);
      places.insert(places.end(), holes_[i].begin(), holes_[i].end());
      // The error of filling in is V (W x), in the holes, for their covariance V. Both change by the rank-one update.
      const Vector own = update(scores.col(curve), weight, curve);
      const Vector part = own(places);
      const dense::Panel root = MissingEntries(precision, places).covariance_root();
      const auto covariance_times = [&](const Vector& x) -> Vector {
        return root.view() * (root.view().transpose() * x);
      };
      const Vector reach = covariance_times(part);
      const Vector score = scores(places, curve) + part * own.dot(values_.col(curve));
      const Vector errors = (covariance_times(score) - reach * reach.dot(score) / (1 + reach.dot(part))).head(tested) *
                            curves_ / (curves_ - 1);
      squares[curve] = errors.squaredNorm();
      ratios[i] = to_list(errors.cwiseAbs2().cwiseQuotient(root.view().topRows(tested).rowwise().squaredNorm()));
    });
    std::vector<double> all;
    for (const std::vector<double>& own : ratios) all.insert(all.end(), own.begin(), own.end());
    constexpr double kLevel = 0.95;
    return {squares.sum(), sample_quantile(all, kLevel) / std::pow(normal_quantile((1 + kLevel) / 2), 2)};
  }

  /// Takes a step to either side if that predicts better, and returns the error.
  double refine_weight() {
    constexpr double kStep = 2;
    precision_ = precision_at(weight_);
    const double standard = hold_out_stretches(precision_, weight_).error;
    for (const double weight : {weight_ / kStep, weight_ * kStep}) {
      if (weight < least_weight_) continue;
      dense::Panel precision = precision_at(weight);
      if (const double error = hold_out_stretches(precision, weight).error; error < (1 - kLeastGridGain) * standard) {
        weight_ = weight;
        precision_ = std::move(precision);
        return error;
      }
    }
    return standard;
  }

  Index size_;
  double curves_, points_ = 0;
  Matrix values_;  // a column for each curve, centred, with its holes filled in
  std::vector<std::vector<Index>> holes_;
  Vector weights_, mean_;
  Matrix hole_covariance_;  // the sum of the holes' covariances
  Matrix scatter_, kernel_;
  std::optional<Autoregression> autoregression_;
  double weight_ = 0, least_weight_ = 0;  // of the kernel, in curves
  dense::Panel precision_;
};

}  // namespace

bool fill_a_grid(const DataSummary& data) {
  const std::vector<double>& grid = data.pooled;
  if (data.periodic || data.has_sites || grid.size() < kLongCurve ||
      DistinctCurves(data.sample).curves.size() < kFewestCurvesForCovariance)
    return false;
  const Vector gaps = as_vector(grid).tail(std::ssize(grid) - 1) - as_vector(grid).head(std::ssize(grid) - 1);
  if (gaps.maxCoeff() > kWidestGap * gaps.mean() || pooled_interpolation(data, 4).size() != std::ssize(grid))
    return false;
  Vector seen = Vector::Zero(std::ssize(grid));
  for (const CurveView& curve : data.sample) {
    const auto places = places_among(grid, curve.times);
    if (!places || !curve.weights.empty()) return false;
    seen(*places).array() += 1;
  }
  const auto curves = static_cast<double>(data.sample.size());
  return seen.mean() >= kLeastGridShare * curves && seen.minCoeff() >= kLeastAtOneTime * curves;
}

GridProcess learn_on_grid(const DataSummary& data, std::size_t leading, Drift drift, const Control& control) {
  const DistinctCurves distinct(data.sample);
  GridLearner learner(data, distinct.curves);
  learner.learn(control);
  GridProcess result = learner.result(data, drift);
  result.predictions.resize(leading);
  result.own_shares.resize(leading);
  parallel_tasks(leading, [&](std::size_t i) {
    result.predictions[i] = learner.leave_one_out(distinct.places[i]);
    result.own_shares[i] = learner.own_share(distinct.places[i]);
  });
  return result;
}

}  // namespace bfda
