#include "selection/noise_estimation.hpp"

#include "common/parallel.hpp"
#include "condition/conditional.hpp"
#include "selection/constants.hpp"
#include "selection/noise_profiles.hpp"
#include "selection/progress.hpp"

namespace bfda {
namespace {

class NoiseLearner {
 public:
  NoiseLearner(NormalNoise start, const SplineBasis& basis, std::span<const CurveView> curves, NoiseParts forced,
               NoiseParts optional)
      : noise_model_(std::move(start)), basis_(basis), curves_(curves), forced_(forced), optional_(optional) {
    for (const CurveView& curve : curves) states_.emplace_back(curve, noise_model_);
  }

  LearnedNoise learn(bool holds_variance, const Control& control) {
    // Under the stationary process, peaks would pass for outliers.
    if (noise_model_.volatility_degrees) renew_predictions(kMostPasses);
    for (int round = 0; round < kMostPasses; ++round) {
      count_step(control);
      const NoiseParts before = noise_model_.parts();
      const double variance = noise_model_.variance;
      renew_predictions(before.any() ? 3 : 1);
      penalty_ = 0;
      if (forced_.robust || optional_.robust) fit_outliers();
      // Until the outliers are discounted, their neighbours mislead the other parts.
      if (noise_model_.parts().robust && !before.robust) continue;
      fit_sizes();
      if (holds_variance) noise_model_.variance = variance;
      const bool settled =
          round + 1 >= kFewRounds && std::abs(std::log(noise_model_.variance / variance)) < kSettledChange;
      if (noise_model_.parts() == before && (!before.any() || settled)) break;
    }
    return {std::move(noise_model_), penalty_};
  }

 private:
  void renew_predictions(int most_steps) {
    parallel_ranges(curves_.size(), curves_per_task(basis_, kCurvesPerTask), [&](std::size_t first, std::size_t end) {
      const Cavities cavities = cavities_under(basis_, noise_model_.pilot);
      const Reweighter reweighter(noise_model_, cavities);
      for (std::size_t i = first; i < end; ++i) {
        for (int steps = 1;; ++steps) {
          // The predictions are in terms of the factor that they were made under.
          const double factor = states_[i].curve_factor;
          if (reweighter.step(curves_[i], states_[i]) && steps < most_steps) continue;
          states_[i].curve_factor = factor;
          break;
        }
      }
    });
  }

  /// The mixture's shares p by EM on the leave-one-out errors: p_k <- mean_j p_k f_k(e_j) / sum_l p_l f_l(e_j). It must
  /// beat normal noise of the best variance by a likelihood ratio.
  void fit_outliers() {
    std::vector<const PointPrediction*> points;
    double mean_square = 0;
    for (const Reweighter::State& state : states_) {
      for (const PointPrediction& point : state.points) {
        points.push_back(&point);
        mean_square += point.error * point.error / point.variance();
      }
    }
    const auto count = static_cast<double>(points.size());
    mean_square /= count;
    double largest = 0;
    for (const PointPrediction* point : points)
      largest = std::max(largest, point->error * point->error / point->noise_variance);
    Index components = 1;
    while (components < Index{kOutlierComponents} && outlier_inflation(components - 1) < largest) ++components;

    Matrix densities(std::ssize(points), components + 1);
    std::array<double, 2> normal{};
    for (Index j = 0; j < densities.rows(); ++j) {
      PointPrediction point = *points[j];
      for (Index component = 0; component < components; ++component)
        densities(j, component) = point.outlier_density(component) + 1e-290;
      densities(j, components) = point.ordinary_density() + 1e-290;
      normal[0] += std::log(densities(j, components));
      point.curve_variance *= mean_square;
      point.noise_variance *= mean_square;
      normal[1] += std::log(point.ordinary_density() + 1e-290);
    }
    Vector shares = Vector::Constant(components + 1, kFirstOutlierShare / static_cast<double>(components));
    shares[components] = 1 - kFirstOutlierShare;
    for (int step = 0; step < kMostIterations; ++step) {
      shares.array() *= (densities.transpose() * (densities * shares).cwiseInverse()).array() / count;
      shares.head(components) *= std::min(1.0, kMostOutlierShare / (shares.head(components).sum() + 1e-300));
      shares[components] = 1 - shares.head(components).sum();
    }
    const double mixture = (densities * shares).array().log().sum();
    noise_model_.outlier_shares.clear();
    if (!forced_.robust && !(mixture > std::max(normal[0], normal[1]) + kDecisiveGain)) return;
    noise_model_.outlier_shares = rare_outliers();
    for (Index component = 0; component < components; ++component)
      noise_model_.outlier_shares[component] += shares[component];
    penalty_ += kDecisiveGain;
    for (const PointPrediction* point : points) {
      if (point->inflation == 1) continue;
      // A discounted point's normal log density, less its log density under the mixture.
      const double variance = point->curve_variance + point->inflation * point->noise_variance;
      double density = shares[components] * point->ordinary_density() + 1e-290;
      for (Index component = 0; component < components; ++component)
        density += shares[component] * point->outlier_density(component);
      penalty_ -= (point->error * point->error / variance + std::log(variance)) / 2 + std::log(density);
    }
    penalty_ -= count * std::log(shares[components]);
  }

  [[nodiscard]] bool is_newly_by_level(const Profiles& profiles) const {
    return !profiles.by_level.knots.empty() && noise_model_.by_level.knots.empty();
  }

  /// A rough curve's level follows a point's own error, so large errors come with extreme levels under any noise. The
  /// prediction from the other points is independent of that error. A dense model needs no such test, since its
  /// candidates are compared by their likelihood.
  [[nodiscard]] bool predictions_show_level(std::vector<NoiseReading> readings) const {
    auto reading = readings.begin();
    for (std::size_t i = 0; i < curves_.size(); ++i) {
      for (std::size_t j = 0; j < curves_[i].times.size(); ++j, ++reading)
        reading->level = curves_[i].values[j] - states_[i].points[j].error;
    }
    return !fit_profiles(readings, forced_, optional_, noise_model_.period).by_level.knots.empty();
  }

  void fit_sizes() {
    std::vector<NoiseReading> readings;
    for (std::size_t i = 0; i < curves_.size(); ++i) {
      for (std::size_t j = 0; j < curves_[i].times.size(); ++j) {
        const PointPrediction& point = states_[i].points[j];
        const double time = curves_[i].times[j];
        const double known = noise_model_.typical_sd ? std::pow(curves_[i].sds[j] / *noise_model_.typical_sd, 2) : 1;
        const double profiles = point.noise_variance / (noise_model_.variance * known * states_[i].curve_factor *
                                                        states_[i].unexplained[static_cast<Index>(j)]);
        readings.push_back({time, point.level, point.squares() * profiles, point.degrees()});
      }
    }
    Profiles profiles = fit_profiles(readings, forced_, optional_, noise_model_.period);
    if (noise_model_.pilot.markov && !forced_.by_level && is_newly_by_level(profiles) &&
        !predictions_show_level(readings)) {
      optional_.by_level = false;
      profiles = fit_profiles(readings, forced_, optional_, noise_model_.period);
    }
    noise_model_.by_time = profiles.by_time;
    noise_model_.by_level = profiles.by_level;
    noise_model_.variance *= std::exp(profiles.log_factor);
    penalty_ += profiles.penalty;
    if (!forced_.by_curve && !optional_.by_curve) return;

    Matrix sums = Matrix::Zero(2, std::ssize(curves_));
    auto reading = readings.begin();
    for (std::size_t i = 0; i < curves_.size(); ++i) {
      const double unit = std::exp(profiles.log_factor) / states_[i].curve_factor;
      for (std::size_t j = 0; j < curves_[i].times.size(); ++j, ++reading) {
        sums.col(static_cast<Index>(i)) += Eigen::Vector2d(
            reading->squares / (unit * noise_model_.by_time(reading->time) * noise_model_.by_level(reading->level)),
            reading->degrees);
      }
    }
    fit_curve_factors(sums);
  }

  /// The mean and the spread of the curves' log factors, by the evidence that CurveLogVariance gives. `sums` has each
  /// curve's squares and degrees of freedom.
  void fit_curve_factors(const Matrix& sums) {
    struct Estimate {
      double spread, centre, evidence = 0, log_likelihood = 0;
    };
    const auto at_spread = [&](double spread, double centre) {
      Estimate estimate{spread, centre};
      for (int step = 0; step < (spread > 0 ? kFewRounds + 1 : 1); ++step) {
        estimate = {spread, centre};
        double shift = 0, information = 1e-9;
        for (const auto curve : sums.colwise()) {
          const CurveLogVariance own = CurveLogVariance::given(curve[0] * std::exp(-centre), curve[1], spread);
          estimate.evidence += own.log_evidence - curve[1] * centre / 2;
          estimate.log_likelihood += own.log_likelihood - curve[1] * centre / 2;
          shift += own.score;
          information += own.information;
        }
        centre += std::clamp(shift / information, -3.0, 3.0);
      }
      return estimate;
    };
    const Estimate none =
        at_spread(0, std::log(std::max(sums.row(0).sum(), 1e-30) / std::max(sums.row(1).sum(), 1e-30)));
    constexpr double kStep = 1.3;
    Estimate best = at_spread(kCurveSpreads.from, none.centre);
    while (best.spread < kCurveSpreads.to) {
      const Estimate wider = at_spread(best.spread * kStep, best.centre);
      if (!(wider.evidence > best.evidence)) break;
      best = wider;
    }
    if (!forced_.by_curve && !(best.evidence > none.evidence + kDecisiveGain + kLeastSpreadGain * sums.row(1).sum()))
      best = none;
    noise_model_.curve_spread = best.spread;
    noise_model_.variance *= std::exp(best.centre);
    penalty_ += best.log_likelihood - best.evidence;
    for (std::size_t i = 0; i < curves_.size(); ++i) {
      const auto curve = sums.col(static_cast<Index>(i));
      states_[i].curve_factor =
          std::exp(CurveLogVariance::given(curve[0] * std::exp(-best.centre), curve[1], best.spread).mode);
    }
  }

  NormalNoise noise_model_;
  const SplineBasis& basis_;
  std::span<const CurveView> curves_;
  NoiseParts forced_, optional_;
  std::vector<Reweighter::State> states_;
  double penalty_ = 0;
};

}  // namespace

std::vector<double> rare_outliers() {
  return std::vector<double>(kOutlierComponents, kRareOutlierShare);
}

LearnedNoise learn_noise(NormalNoise start, const SplineBasis& basis, std::span<const CurveView> curves,
                         NoiseParts forced, NoiseParts optional, bool holds_variance, const Control& control) {
  return NoiseLearner(std::move(start), basis, curves, forced, optional).learn(holds_variance, control);
}

}  // namespace bfda
