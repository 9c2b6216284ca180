#include "selection/model_selector.hpp"

#include <utility>

#include "condition/conditional.hpp"
#include "selection/autocorrelation.hpp"
#include "selection/grid_covariance.hpp"
#include "selection/grids.hpp"
#include "selection/noise_estimation.hpp"
#include "selection/screening.hpp"

namespace bfda {
namespace {

// Of log-likelihood, for heteroscedastic or heavy-tailed noise against constant noise.
constexpr double kClearGain = 3;                                 // odds of 20 to 1
constexpr double kArguableLoss = 10, kArguablePerPoint = 0.005;  // what the kernels' penalties can be off by

/// A kernel that is free enough can take up much of any noise, and heteroscedastic or heavy-tailed noise much of any
/// kernel. So the noise model is proposed under the Matern, which is not, and must then beat the best process with
/// constant noise on equal terms.
class ModelSelector {
 public:
  ModelSelector(const DataSummary& data, const PriorSettings& options, std::optional<Autocorrelation> correlation,
                const Control& control)
      : options_(options),
        control_(control),
        forced_(options.noise.forced),
        robust_(options.noise.automatic || forced_.robust),
        screened_(screen(data, robust_)),
        unseen_extremes_(robust_ && has_unseen_extremes(data)) {
    screened_.correlation = correlation;
    std::vector<CurveView> regular;
    std::ranges::remove_copy_if(
        unseen_extremes_ ? noise_sample(data) : std::span(data.sample), std::back_inserter(regular),
        [&](const CurveView& curve) { return screened_.is_gross_outlier(curve) || screened_.is_constant(curve); });
    std::vector<WorkingData> working;
    working.reserve(regular.size());
    for (const CurveView& curve : regular) working.push_back(screened_.linearise(curve, {}));
    const bool is_unchanged = regular.empty() || (regular.size() == data.sample.size() && !screened_.varies());
    auto base = is_unchanged ? std::make_shared<DataSummary>(data) : reweighted(data, regular, std::move(working));
    base->least_variance = screened_.least_variance();
    base_ = std::move(base);
    if (options.noise.automatic) optional_ = {.robust = true, .by_curve = true, .by_time = true, .by_level = true};
  }

  SelectedModel choose() {
    SelectedModel chosen = search();
    // A step of a tenth of the smallest standard deviation shows in no result.
    constexpr double kNegligibleStep = 0.1;
    double most_weight = 1;
    for (const CurveView& curve : chosen.data->sample) {
      for (const double weight : curve.weights) most_weight = std::max(most_weight, weight);
    }
    const double smallest = std::sqrt(chosen.process.noise_variance * chosen.data->variance() / most_weight);
    if (chosen.noise.step < kNegligibleStep * smallest) chosen.noise.step.reset();
    return chosen;
  }

 private:
  struct Trial : SelectedModel {
    double penalty = 0;  // of the weights that the process was fitted with
  };

  SelectedModel search() {
    if (!may_use_grid()) return with_kernel(screened_.typical_sd ? with_known_errors() : matern(base_, {screened_}));
    const Trial coarse{{base_, screened_, search_coarse_matern(*base_, options_, control_)}};
    const bool unresolved = is_unresolved(*base_, coarse.process);
    constexpr std::size_t kCheapGrid = 512;
    if (!unresolved && base_->pooled.size() > kCheapGrid) return with_kernel(coarse);
    GridProcess grid = learn_on_grid(*base_, noise_sample(*base_).size(), optional_.by_time, control_);
    const Vector grid_errors =
        Vector::NullaryExpr(std::ssize(grid.tested), [&](Index i) { return grid.predictions[i].errors.squaredNorm(); });
    const auto beats = [&](const Trial& rival, double ratio) {
      const Vector errors = by_curve(leave_one_out(rival))(grid.tested) / base_->variance();
      return grid_errors.sum() < ratio * errors.sum() && predicts_worse(errors, grid_errors);
    };
    // The grid's covariance takes up most heteroscedastic or heavy-tailed noise as if it were detail, so it must gain
    // more than such noise could.
    constexpr double kClearRatio = 0.9, kNotableRatio = 0.98, kEnoughCurves = 30;
    if (base_->curves < kEnoughCurves || !beats(coarse, kClearRatio)) {
      Trial rival{with_kernel(unresolved ? matern(base_, {screened_}) : coarse)};
      if (!beats(rival, rival.noise.varies() ? kClearRatio : kNotableRatio)) return rival;
    }
    screened_.by_time = std::move(grid.by_time);
    screened_.variance = grid.process.noise_variance * grid.learned.noise_factor * base_->variance();
    return {.data = base_, .noise = screened_, .process = std::move(grid.process), .learned = std::move(grid.learned)};
  }

  [[nodiscard]] bool may_use_grid() const {
    return options_.may_fix_directions() && options_.leaves_kernel_free() && !options_.asks_for_working_grid() &&
           !options_.delta && !forced_.any() && !screened_.correlation && !unseen_extremes_ && fill_a_grid(*base_);
  }

  SelectedModel with_kernel(const Trial& first) {
    SelectedModel chosen = forced_.any() ? *with_estimated_noise(robust_start(first)) : best_from(first);
    if (unseen_extremes_ && !chosen.noise.parts().robust) chosen.noise.outlier_shares = rare_outliers();
    return chosen;
  }

  SelectedModel best_from(const Trial& first) {
    Trial plain = completed(first);
    if (!optional_.any()) return plain;
    const std::vector<PointPrediction> plain_points = leave_one_out(plain);
    const Trial start = robust_start(first);
    std::optional<Trial> rich = with_estimated_noise(start);
    // A Matern that misses the curves' shape can hide the noise's.
    if (!rich && plain.process.is_shaped()) rich = with_estimated_noise(plain);
    const bool unclear = is_unclear(plain_points);
    if (!rich && unclear && optional_.robust) rich = with_suspects_discounted(first);
    while (rich) {
      const double gain = advantage(*rich, plain);
      if (gain > kClearGain && holds_up(*rich, plain, plain_points)) return *rich;
      const NormalNoise noise_model = rich->noise;
      const NoiseParts parts = noise_model.parts();
      if (gain > -kArguableLoss - kArguablePerPoint * static_cast<double>(plain_points.size()) &&
          (parts.by_time || parts.by_level) && !plain.rival_noise)
        plain.rival_noise = {noise_model.variance, noise_model.by_time, noise_model.by_level};
      // Variation in amplitude can mimic noise by level. If that was rejected, the other parts are tried once without
      // it.
      const bool retry = parts.by_level && parts != NoiseParts{.by_level = true} && optional_.by_level;
      if (!retry) break;
      optional_.by_level = false;
      rich = with_estimated_noise(start);
    }
    if (unclear && !plain.rival_noise && optional_.by_time) plain.rival_noise = growing_noise(first);
    return plain;
  }

  /// Whether the richer noise model has leave-one-out errors as small, and does not merely absorb peaks that differ.
  [[nodiscard]] bool holds_up(const Trial& rich, const Trial& plain,
                              const std::vector<PointPrediction>& plain_points) const {
    constexpr double kHarmlessLoss = 1.02, kMostUnresolved = 4;  // one per cent of error; two standard deviations
    const std::vector<PointPrediction> points = leave_one_out(rich);
    const double unresolved = unresolved_share(plain, points);
    if (rich.noise.parts().by_level && plain.process.is_shaped() && unresolved > kMostUnresolved) return false;
    const Vector errors = by_curve(points), standard = by_curve(plain_points);
    const bool is_worse = errors.sum() > kHarmlessLoss * standard.sum() && predicts_worse(errors, standard);
    // Ties, such as counts of zero, give a noise model that trusts them any likelihood, and any loss under its own
    // weights.
    if (is_worse && without_quiet_times(noise_sample(*base_), 0)) return false;
    if (prediction_loss(points, plain_points) < kHarmlessLoss) return true;
    // Where the mean runs smoothly from point to point, what a kernel follows there is noise.
    constexpr double kResolved = 0.1;
    return !is_worse && unresolved < kResolved && (rich.noise.parts().by_level || !rich.noise.parts().robust);
  }

  /// Each curve's sum of squared errors.
  [[nodiscard]] Vector by_curve(const std::vector<PointPrediction>& points) const {
    const auto curves = noise_sample(*base_);
    Vector sums = Vector::Zero(std::ssize(curves));
    auto point = points.begin();
    for (Index i = 0; i < sums.size(); ++i) {
      for (std::size_t j = 0; j < curves[i].times.size(); ++j, ++point) sums[i] += point->error * point->error;
    }
    return sums;
  }

  [[nodiscard]] Trial matern(std::shared_ptr<const DataSummary> data, LearnedNoise noise,
                             const Trial* earlier = nullptr) const {
    report(control_, "prior", 1, 3);
    Candidate process = search_matern(*data, options_, control_, earlier != nullptr ? &earlier->process : nullptr);
    return {{std::move(data), std::move(noise.noise_model), std::move(process)}, noise.penalty};
  }

  [[nodiscard]] Trial completed(Trial trial) const {
    trial.process = best_process(*trial.data, options_, trial.process, control_);
    return trial;
  }

  /// The errors are taken at their word unless the data speak clearly against their size.
  Trial with_known_errors() {
    Trial free = matern(base_, {screened_});
    auto known = std::make_shared<DataSummary>(*base_);
    known->known_variance = std::pow(screened_.typical_sd.value(), 2);
    Trial trial = matern(known, {screened_}, &free);
    const double ratio = free.process.noise_variance / trial.process.noise_variance;
    if (std::abs(std::log(ratio)) > std::log(kHarmlessRatio) && advantage(free, trial) > 2 * kPlausibleLoss)
      return free;
    base_ = known;
    optional_ = {.robust = optional_.robust};
    return trial;
  }

  /// The trial's noise model, with its process for the pilot.
  static NormalNoise piloted(const Trial& trial) {
    NormalNoise noise_model = trial.noise;
    noise_model.pilot = trial.distribution(trial.process.interpolation);
    noise_model.variance = trial.process.noise_variance * trial.data->variance();
    return noise_model;
  }

  [[nodiscard]] std::vector<PointPrediction> leave_one_out(const Trial& trial) const {
    const NormalNoise noise_model = piloted(trial);
    const Cavities cavities = cavities_under(trial.process.interpolation.basis(), noise_model.pilot);
    const Reweighter reweighter(noise_model, cavities);
    std::vector<PointPrediction> points;
    for (const CurveView& curve : noise_sample(*base_))
      std::ranges::copy(reweighter.settle(curve).points, std::back_inserter(points));
    return points;
  }

  /// sum v d^2 / sum v^2, for the noise variances v and the mean's departures d from the line between a point's
  /// neighbours. If it is much, the noisy points sit on peaks in which the curves may as well differ.
  [[nodiscard]] double unresolved_share(const Trial& trial, const std::vector<PointPrediction>& points) const {
    const Interpolation& sites = trial.process.interpolation;
    const Vector coefficients = sites.coefficients(trial.process.mean) * trial.data->spread;
    double departures = 0, variances = 1e-300;
    auto point = points.begin();
    for (const CurveView& curve : noise_sample(*base_)) {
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

  /// A kernel that has taken up growing noise leaves no sign of it, so such noise is put to the Matern unasked.
  [[nodiscard]] std::optional<NoiseFunction> growing_noise(const Trial& first) const {
    constexpr double kRise = 2;  // of the log variance, from the middle to either end
    const Vector levels = (first.process.mean * first.data->spread).array() + first.data->centre;
    Interval offsets{0, 0};
    for (const CurveView& curve : base_->sample) {
      for (const double offset : curve.offsets)
        offsets = {std::min(offsets.from, offset), std::max(offsets.to, offset)};
    }
    std::optional<NoiseFunction> best;
    double most = 0;
    for (const auto& [part, ends] : {std::pair(&NormalNoise::by_time, base_->domain),
                                     std::pair(&NormalNoise::by_level, Interval{levels.minCoeff() + offsets.from,
                                                                                levels.maxCoeff() + offsets.to})}) {
      if (!(ends.from < ends.to)) continue;
      LearnedNoise guess{piloted(first)};
      guess.noise_model.*part = {{ends.from, ends.to}, {-kRise, kRise}};
      const Trial trial = refitted(first, guess);
      if (const double gain = advantage(trial, first); gain > most) {
        most = gain;
        best = {piloted(trial).variance, guess.noise_model.by_time, guess.noise_model.by_level};
      }
    }
    return best;
  }

  /// A kernel can turn rough to follow a few spikes, which then look ordinary. So the local peaks of the leave-one-out
  /// errors are discounted first, and the noise is estimated from there.
  [[nodiscard]] std::optional<Trial> with_suspects_discounted(const Trial& first) const {
    constexpr double kSuspect = 4;       // robust standard deviations
    constexpr double kMostShare = 0.07;  // more outliers, where they are so hard to see, are the curves' own peaks
    const std::vector<PointPrediction> points = leave_one_out(first);
    std::vector<double> sizes;
    for (const PointPrediction& point : points) sizes.push_back(std::abs(point.error) / std::sqrt(point.variance()));
    std::vector<double> sorted = sizes;
    const double limit = kSuspect * robust_scale(sorted);
    std::size_t next = 0;
    const std::optional<Trial> start = discounting([&](const CurveView& curve, std::size_t j) {
      const std::size_t at = next++;
      const bool peak =
          (j == 0 || sizes[at] > sizes[at - 1]) && (j + 1 == curve.times.size() || sizes[at] >= sizes[at + 1]);
      return peak && sizes[at] > limit ? std::max(1.0, std::pow(points[at].error, 2) / points[at].noise_variance) : 1;
    });
    if (!start || advantage(*start, first) < 0) return std::nullopt;
    std::optional<Trial> trial = with_estimated_noise(*start);
    return trial && trial->noise.parts().robust && as_vector(trial->noise.outlier_shares).sum() < kMostShare
               ? trial
               : std::nullopt;
  }

  [[nodiscard]] LearnedNoise learn(const Trial& trial) const {
    const auto measured = without_exact_times(noise_sample(*base_));
    return learn_noise(piloted(trial), trial.process.interpolation.basis(),
                       measured ? measured->curves() : noise_sample(*base_), forced_, optional_,
                       base_->known_variance.has_value(), control_);
  }

  /// The Matern under a noise model that was learned with the trial's process.
  [[nodiscard]] Trial refitted(const Trial& trial, const LearnedNoise& noise) const {
    const auto curves = noise_sample(*base_);
    std::vector<WorkingData> working = linearise(noise.noise_model, trial.process.interpolation.basis(), curves.size(),
                                                 [&](std::size_t i) { return curves[i]; });
    return matern(reweighted(*base_, curves, std::move(working)), noise, &trial);
  }

  /// The Matern with each point's noise variance multiplied by `inflation(curve, point)`. Nothing if all are 1.
  [[nodiscard]] std::optional<Trial> discounting(
      const std::function<double(const CurveView&, std::size_t)>& inflation) const {
    const auto curves = noise_sample(*base_);
    std::vector<WorkingData> noise(curves.size());
    LearnedNoise start{screened_};
    start.noise_model.outlier_shares = rare_outliers();
    for (std::size_t i = 0; i < curves.size(); ++i) {
      const SerialCorrelation& serial = curves[i].serial;
      WorkingCorrelation correlation{.range = serial.range};
      for (std::size_t j = 0; j < curves[i].times.size(); ++j) {
        const double factor = inflation(curves[i], j);
        if (serial.is_present()) correlation.shares.push_back(serial.shares[j] / factor);
        noise[i].outliers.push_back(factor > 1 ? 1 : 0);
        noise[i].weights.push_back(curves[i].weight(j) / factor);
        constexpr double kPenaltyOfOne = 4;  // the odds against a point's being an outlier, about 50 to 1
        if (factor > 1) start.penalty += kPenaltyOfOne;
      }
      if (serial.is_present()) noise[i].correlation = std::make_shared<WorkingCorrelation>(std::move(correlation));
    }
    if (start.penalty == 0) return std::nullopt;
    return matern(reweighted(*base_, curves, std::move(noise)), start);
  }

  /// Values far outside the envelope can be too many or too extreme for a fit with them to show them up.
  [[nodiscard]] Trial robust_start(const Trial& first) const {
    if (!robust_) return first;
    const RobustEnvelope envelope(noise_sample(*base_));
    const auto inflation = [&](const CurveView& curve, std::size_t j) {
      const double offset = std::abs(envelope.offset(curve, j));
      return offset > kGrossOutlierDistance ? std::pow(kGrossOutlierDistance * offset, 2) : 1;
    };
    return discounting(inflation).value_or(first);
  }

  [[nodiscard]] bool is_constant_normal(const LearnedNoise& noise) const {
    return !forced_.any() && !noise.noise_model.parts().any();
  }

  static bool has_settled(const Trial& trial, const NormalNoise& next) {
    constexpr double kSettledChange = 0.2;
    const double variance = trial.process.noise_variance * trial.data->variance();
    return next.parts() == trial.noise.parts() &&
           std::max(std::abs(std::log(next.variance / variance)), std::abs(std::log(trial.noise.variance / variance))) <
               kSettledChange;
  }

  /// Learns the noise model and the process by turns. Nothing if the noise turns out constant.
  [[nodiscard]] std::optional<Trial> with_estimated_noise(Trial trial) const {
    LearnedNoise noise = learn(trial);
    constexpr int kMostMaternRounds = 3, kMostFullRounds = 2;
    // First with the Matern alone, unless that has already hidden the noise.
    for (int round = trial.process.is_shaped() ? kMostMaternRounds : 1;; ++round) {
      if (is_constant_normal(noise)) return std::nullopt;
      trial = refitted(trial, noise);
      if (round == kMostMaternRounds) break;
      noise = learn(trial);
      if (has_settled(trial, noise.noise_model)) break;
    }
    // Then with the best of all kernels.
    for (int round = 1;; ++round) {
      trial = completed(std::move(trial));
      noise = learn(trial);
      if (round == kMostFullRounds || has_settled(trial, noise.noise_model) || is_constant_normal(noise)) break;
      trial = refitted(trial, noise);
    }
    if (is_constant_normal(noise)) return std::nullopt;
    trial.noise = std::move(noise.noise_model);
    return trial;
  }

  /// How much higher the log evidence of `one` is, on the curves that both were fitted to. Penalties count in
  /// proportion to those curves, and the Jacobian sum (log w) / 2 - n log spread brings each back to the data's units.
  static double advantage(const Trial& one, const Trial& other) {
    const std::size_t common = std::min(one.process.curves.size(), other.process.curves.size());
    const auto evidence = [&](const Trial& trial) {
      const Candidate& process = trial.process;
      const auto log_likelihood = [&](std::span<const CurveView> curves) {
        return SampleLikelihood(*trial.data, curves, process.interpolation.basis())
            .log_likelihood(process.parameters());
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

  const PriorSettings& options_;
  const Control& control_;
  NoiseParts forced_, optional_;
  bool robust_;
  NormalNoise screened_;
  bool unseen_extremes_;
  std::shared_ptr<const DataSummary> base_;  // with the known errors' weights alone
};

}  // namespace

Interpolation SelectedModel::interpolation() const {
  if (!process.rough || !process.on_pooled_grid()) return process.interpolation;
  return interpolation_through(*data, closed_sites(*data, process.interpolation), 2);
}

PriorCentre SelectedModel::centre() const {
  const double average = process.covariance.diagonal().mean();
  return {.method = process.on_pooled_grid() ? Method::bhm : Method::babf,
          .interpolation = interpolation(),
          .mean = (process.mean * data->spread).array() + data->centre,
          .kernel = process.covariance / average,
          .amplitude = average * data->variance(),
          .noise_variance = process.noise_variance * data->variance()};
}

SplineGaussian SelectedModel::distribution(const Interpolation& splines) const {
  constexpr double kNegligible = 1e-3;  // of the noise variance at the most precise points
  const Spectrum spectrum = learned ? learned->spectrum : decompose_symmetric(process.covariance);
  const double least = std::max(1e-13 * spectrum.values[0], kNegligible * process.noise_variance / data->mean_weight);
  const Matrix root = spectrum.root(std::max<Index>(1, spectrum.count_above(least)));
  return {splines.coefficients((process.mean * data->spread).array() + data->centre),
          splines.coefficients(learned ? learned->unscaled(root) : root) * data->spread};
}

NormalNoise SelectedModel::observations(const Interpolation& splines) const {
  NormalNoise piloted = noise;
  if (!noise.parts().any()) piloted.variance = process.noise_variance * data->variance();
  piloted.pilot = distribution(splines);
  return piloted;
}

SelectedModel select_model(const DataSummary& data, const PriorSettings& options, const Control& control) {
  if (!options.noise.correlated) return ModelSelector(data, options, std::nullopt, control).choose();
  // Outliers and heteroscedasticity distort the first estimate, so it is renewed under the noise that was selected.
  constexpr int kMostRounds = 3;
  Autocorrelation correlation = first_autocorrelation(data, options, control);
  for (int round = 1;; ++round) {
    SelectedModel selected = ModelSelector(data, options, correlation, control).choose();
    if (round == kMostRounds) return selected;
    const auto better = improved_autocorrelation(*selected.data, selected.process, correlation, control);
    if (!better) return selected;
    correlation = *better;
  }
}

}  // namespace bfda
