#include "selection/model_selector.hpp"

#include <utility>

#include "common/parallel.hpp"
#include "condition/conditional.hpp"
#include "selection/autocorrelation.hpp"
#include "selection/grid_trial.hpp"
#include "selection/noise_profiles.hpp"
#include "selection/outlier_starts.hpp"
#include "selection/progress.hpp"
#include "selection/screening.hpp"

namespace bfda {
namespace {

/// Typical shares of the selection's time, up to the ends of its stages.
constexpr double kFirstMaternShare = 0.2, kKernelsShare = 0.55, kNoiseShare = 0.85;

using ScoredTrials = std::vector<ScoredTrial>;

const ScoredTrial& best_of(const ScoredTrials& trials) {
  return *std::ranges::max_element(trials, {}, &ScoredTrial::score);
}

/// Whether many points lie so far from their neighbours that more noise could pass for the curves' own course.
bool is_unclear(const std::vector<PointPrediction>& points, const std::vector<double>& weights) {
  double alone = 0;
  for (std::size_t j = 0; j < points.size(); ++j)
    alone += points[j].curve_variance > 2 * points[j].noise_variance ? weights[j] : 0;
  return 4 * alone > static_cast<double>(points.size());
}

void append_trials(ScoredTrials more, ScoredTrials& trials) {
  std::ranges::move(more, std::back_inserter(trials));
}

/// Generates the candidates, and leaves the judging to their scores. A kernel that is free enough can take up much of
/// any noise, and heteroscedastic or heavy-tailed noise much of any kernel, so the noise is learned from several
/// starts.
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
    if (data.has_sites) base->known_variance = std::pow(screened_.typical_sd.value(), 2);
    scored_ = base_ = std::move(base);
    scorer_.emplace(noise_sample(*scored_), data.has_sites);
    if (options.noise.automatic) optional_ = {.robust = true, .by_curve = true, .by_time = true, .by_level = true};
  }

  Selection choose() {
    begin_stage(control_, kFirstMaternShare);
    Selection chosen = average_trials(search(), *scorer_, options_, control_);
    finish_noise(chosen);
    for (WeightedModel& rival : chosen.rivals) finish_noise(rival);
    return chosen;
  }

 private:
  ScoredTrials search() {
    if (base_->has_sites) return with_kernels(matern(base_, {screened_}));
    if (!may_use_grid()) return with_kernels(screened_.typical_sd ? with_known_errors() : matern(base_, {screened_}));
    const Trial coarse{{base_, screened_, search_coarse_matern(*base_, options_, control_)}};
    const bool unresolved = is_unresolved(*base_, coarse.process), is_cheap = base_->pooled.size() <= kCheapGrid;
    if (!unresolved && !is_cheap) return with_kernels(coarse);
    const bool tries_other_noise =
        is_cheap &&
        (forced_.any() || (optional_.any() && base_->curves * std::pow(base_->pooled.size(), 3) < kMostPassWork));
    ScoredTrials trials;
    if (!forced_.any() || forced_ == NoiseParts{.by_time = true}) {
      const Drift drift = forced_.by_time ? Drift::always : optional_.by_time ? Drift::if_notable : Drift::never;
      trials.push_back(grid_with_plain_noise(base_, screened_, drift, *scorer_, control_));
    }
    const ScoredTrial rough = scorer_->score(coarse);
    if (forced_.any() || !is_far_ahead(trials[0], rough)) {
      append_trials(with_kernels(unresolved ? matern(base_, {screened_}) : coarse), trials);
    } else if (tries_other_noise) {
      trials.push_back(with_noise(rough, learn(rough, optional_)));
    }
    const auto merit = [](const ScoredTrial& own) {
      return own.learned || !own.noise.parts().any() ? -INFINITY : own.score;
    };
    if (const auto varying = std::ranges::max_element(trials, {}, merit);
        tries_other_noise && std::isfinite(merit(*varying)))
      trials.push_back(grid_with_noise_of(*varying, *base_, *scorer_, control_));
    // A covariance that is largely a curve's own has taken up that curve's noise, and hides how the noise differs.
    const auto hides_noise = [&](const ScoredTrial& own) {
      return own.learned && own.learned->leverage > kMostLeverage && (forced_.any() || own.data != base_);
    };
    std::erase_if(trials, hides_noise);
    return trials;
  }

  /// The search for a kernel that resolves long curves is slow, and is spared if a coarse one is far behind the grid.
  [[nodiscard]] bool is_far_ahead(const ScoredTrial& grid, const ScoredTrial& coarse) const {
    return base_->curves >= kEnoughCurves && grid.log_score > coarse.log_score &&
           scorer_->mean_square_error(grid.points) < kClearRatio * scorer_->mean_square_error(coarse.points);
  }

  [[nodiscard]] bool may_use_grid() const {
    return options_.may_fix_directions() && options_.leaves_kernel_free() && !options_.asks_for_working_grid() &&
           !options_.delta && !screened_.correlation && !unseen_extremes_ && fill_a_grid(*base_);
  }

  [[nodiscard]] ScoredTrial with_noise(Trial trial, LearnedNoise noise) const {
    trial.noise = std::move(noise.noise_model);
    trial.penalty = noise.penalty;
    return scorer_->score(std::move(trial));
  }

  void finish_noise(SelectedModel& model) const {
    if (unseen_extremes_ && !model.noise.parts().robust) model.noise.outlier_shares = rare_outliers();
    // A step of a tenth of the smallest standard deviation shows in no result.
    double most_weight = 1;
    for (const CurveView& curve : model.data->sample) {
      for (const double weight : curve.weights) most_weight = std::max(most_weight, weight);
    }
    const double smallest = std::sqrt(model.process.noise_variance * model.data->variance() / most_weight);
    if (model.noise.step < std::sqrt(kNegligibleShare) * smallest) model.noise.step.reset();
  }

  /// From the Matern with constant noise.
  [[nodiscard]] ScoredTrials with_kernels(const Trial& first) const {
    begin_stage(control_, kKernelsShare);
    ScoredTrials plain, others;
    std::optional<Trial> start;
    const auto try_kernels = [&] {
      plain = forced_.any() ? ScoredTrials{scorer_->score(first)} : with_each_kernel(first);
    };
    const auto try_noise = [&] {
      if (!forced_.any() && !optional_.any()) return;
      start = robust_start(first);
      if (!forced_.any() && !start->noise.parts().robust && start->process.noise_variance < kNoiseless) start.reset();
      if (start) others = with_estimated_noise(*start, optional_);
    };
    parallel_pair(try_kernels, try_noise);
    begin_stage(control_, kNoiseShare);
    if (start) others = with_further_starts(std::move(others), first, *start, best_of(plain));
    if (forced_.any()) return others;
    append_trials(std::move(others), plain);
    return plain;
  }

  /// Adds to the `trials` that the noise's estimation gave from `start`.
  [[nodiscard]] ScoredTrials with_further_starts(ScoredTrials trials, const Trial& first, const Trial& start,
                                                 const ScoredTrial& plain) const {
    // A Matern that misses the curves' shape can hide the noise's.
    if (trials.empty() && plain.process.is_shaped()) trials = with_estimated_noise(plain, optional_);
    if (is_unclear(plain.points, scorer_->weights_by_curve())) {
      if (trials.empty() && optional_.robust) trials = with_suspects_discounted(first);
      append_trials(with_estimated_noise(noisiest_start(first, plain), optional_), trials);
    }
    if (trials.empty()) return trials;
    // The level goes with the time and with a curve's amplitude, so either can be taken for it.
    const NoiseParts parts = best_of(trials).noise.parts();
    if (parts.by_level && !forced_.by_level && parts != NoiseParts{.by_level = true}) {
      NoiseParts without_level = optional_;
      without_level.by_level = false;
      append_trials(with_estimated_noise(start, without_level), trials);
    }
    return trials;
  }

  [[nodiscard]] Trial matern(std::shared_ptr<const DataSummary> data, LearnedNoise noise,
                             const Trial* earlier = nullptr, const MaternKernel* settled = nullptr) const {
    Candidate process =
        search_matern(*data, options_, control_, earlier != nullptr ? &earlier->process : nullptr, settled);
    return {{std::move(data), std::move(noise.noise_model), std::move(process)}, noise.penalty};
  }

  /// The Matern's trial, and the shaped process under the same noise.
  [[nodiscard]] ScoredTrials with_each_kernel(Trial trial, const Candidate* settled = nullptr) const {
    ScoredTrials trials{scorer_->score(trial)};
    if (std::optional<Candidate> shaped = search_shaped(*trial.data, options_, trial.process, control_, settled)) {
      trial.process = *std::move(shaped);
      trials.push_back(scorer_->score(std::move(trial)));
    }
    return trials;
  }

  /// The errors are taken at their word unless the data speak clearly against their size.
  Trial with_known_errors() {
    Trial free = matern(base_, {screened_});
    auto known = std::make_shared<DataSummary>(*base_);
    known->known_variance = std::pow(screened_.typical_sd.value(), 2);
    Trial trial = matern(known, {screened_}, &free);
    const double ratio = free.process.noise_variance / trial.process.noise_variance;
    if (std::abs(std::log(ratio)) > std::log(kHarmlessRatio) &&
        scorer_->score(free).score > scorer_->score(trial).score + kNoisePartPenalty)
      return free;
    base_ = known;
    optional_ = {.robust = optional_.robust};
    return trial;
  }

  [[nodiscard]] ScoredTrials with_suspects_discounted(const Trial& first) const {
    const std::optional<OutlierStart> discounted = without_suspects(*base_, screened_, scorer_->predict(first));
    return discounted ? with_estimated_noise(matern(discounted->data, discounted->noise), optional_) : ScoredTrials();
  }

  [[nodiscard]] LearnedNoise learn(const Trial& trial, NoiseParts optional) const {
    const auto measured = without_exact_times(noise_sample(*base_));
    return learn_noise(trial.piloted(), trial.process.interpolation.basis(),
                       measured ? measured->curves() : noise_sample(*base_), forced_, optional,
                       base_->known_variance.has_value(), control_);
  }

  /// Of the noise sample under this noise, whose pilot is in the trial's basis.
  [[nodiscard]] std::vector<WorkingData> working_data(const NormalNoise& noise, const Trial& trial) const {
    const auto curves = noise_sample(*base_);
    return linearise(noise, trial.process.interpolation.basis(), curves.size(),
                     [&](std::size_t i) { return curves[i]; });
  }

  /// The Matern under a noise model that was learned with the trial's process. It keeps the terms of the `last` Matern
  /// if the noise has kept its form.
  [[nodiscard]] Trial refitted(const Trial& trial, const LearnedNoise& noise, const Trial* last) const {
    const bool is_settled = last != nullptr && last->noise.parts() == noise.noise_model.parts();
    return matern(reweighted(*base_, noise_sample(*base_), working_data(noise.noise_model, trial)), noise, &trial,
                  is_settled ? &std::get<MaternKernel>(last->process.kernel) : nullptr);
  }

  [[nodiscard]] Trial robust_start(const Trial& first) const {
    const std::optional<OutlierStart> start = robust_ ? without_gross_outliers(*base_, screened_) : std::nullopt;
    return start ? matern(start->data, start->noise) : first;
  }

  /// A kernel that passes through the points leaves no residuals to show the noise's form, but its leave-one-out errors
  /// do. So it is fitted under noise with half of their variance, which is about what independent noise alone would
  /// have, and with their trend in time or level. If the short curves have larger errors, the long ones may show that
  /// they have less noise.
  [[nodiscard]] Trial noisiest_start(const Trial& first, const ScoredTrial& plain) const {
    const double variance = scorer_->mean_square_error(plain.points);
    const std::vector<double>& weights = scorer_->weights_by_curve();
    std::vector<NoiseReading> readings;
    double by_point = 0, by_curve = 0;
    for (const CurveView& curve : scorer_->curves()) {
      for (const double time : curve.times) {
        const PointPrediction& point = plain.points[readings.size()];
        const double square = point.error * point.error / variance, weight = weights[readings.size()];
        readings.push_back({time, point.level - point.error / 2, weight * square, weight});
        by_point += square;
        by_curve += weight * square;
      }
    }
    const Profiles profiles = fit_profiles(readings, forced_, optional_, screened_.period);
    LearnedNoise noise{plain.piloted(), profiles.penalty};
    noise.noise_model.by_time = profiles.by_time;
    noise.noise_model.by_level = profiles.by_level;
    if ((optional_.by_curve || forced_.by_curve) && by_curve > kHarmlessRatio * by_point)
      noise.noise_model.curve_spread = kCurveSpreads.from;
    noise.noise_model.variance = variance * std::exp(profiles.log_factor) / 2;
    std::vector<WorkingData> working = working_data(noise.noise_model, plain);
    // That kernel follows a stray value to a level at which it counts as precise. So none does more than at the mean.
    for (std::size_t i = 0; i < working.size() && noise.noise_model.parts().by_level; ++i) {
      const CurveView& curve = noise_sample(*base_)[i];
      const Vector means = plain.process.interpolation.basis().evaluate(curve.times, noise.noise_model.pilot.mean);
      for (std::size_t j = 0; j < working[i].weights.size(); ++j) {
        const double at_mean = profiles.by_time(curve.times[j]) * profiles.by_level(means[static_cast<Index>(j)]);
        working[i].weights[j] = std::min(working[i].weights[j], 1 / at_mean);
      }
    }
    const std::shared_ptr<DataSummary> bounded = reweighted(*base_, noise_sample(*base_), std::move(working));
    bounded->least_variance = std::max(bounded->least_variance, noise.noise_model.variance);
    return matern(bounded, noise, &first);
  }

  [[nodiscard]] bool is_constant_normal(const LearnedNoise& noise) const {
    return !forced_.any() && !noise.noise_model.parts().any();
  }

  static bool has_settled(const Trial& trial, const NormalNoise& next) {
    const double variance = trial.process.noise_variance * trial.data->variance();
    return next.parts() == trial.noise.parts() &&
           std::max(std::abs(std::log(next.variance / variance)), std::abs(std::log(trial.noise.variance / variance))) <
               kHarmlessChange;
  }

  /// Learns the noise model and the process by turns. Nothing if the noise turns out constant.
  [[nodiscard]] ScoredTrials with_estimated_noise(Trial trial, NoiseParts optional) const {
    LearnedNoise noise = learn(trial, optional);
    // First with the Matern alone, unless that has already hidden the noise.
    const int first_round = trial.process.is_shaped() ? kFewRounds : 1;
    for (int round = first_round;; ++round) {
      if (is_constant_normal(noise)) return {};
      trial = refitted(trial, noise, round > first_round ? &trial : nullptr);
      if (round == kFewRounds) break;
      noise = learn(trial, optional);
      if (has_settled(trial, noise.noise_model)) break;
    }
    // Then with the best of all kernels, and once more if that changes the noise.
    ScoredTrials trials;
    for (bool is_last = false;; is_last = true) {
      const bool keeps_sites =
          is_last && trials.back().process.is_shaped() && trials.back().noise.parts() == trial.noise.parts();
      ScoredTrials both = with_each_kernel(std::move(trial), keeps_sites ? &trials.back().process : nullptr);
      trial = best_of(both);
      append_trials(std::move(both), trials);
      noise = learn(trial, optional);
      if (is_constant_normal(noise)) return trials;
      if (is_last || has_settled(trial, noise.noise_model)) break;
      trial = refitted(trial, noise, &trials.front());
    }
    trials.push_back(with_noise(std::move(trial), std::move(noise)));
    return trials;
  }

  const PriorSettings& options_;
  const Control& control_;
  NoiseParts forced_, optional_;
  bool robust_;
  NormalNoise screened_;
  bool unseen_extremes_;
  std::shared_ptr<const DataSummary> base_;    // with the known errors' weights alone
  std::shared_ptr<const DataSummary> scored_;  // holds the scorer's curves
  std::optional<Scorer> scorer_;
};

}  // namespace

Selection select_model(const DataSummary& data, const PriorSettings& options, const Control& control) {
  if (!options.noise.correlated) return ModelSelector(data, options, std::nullopt, control).choose();
  // Outliers and heteroscedasticity distort the first estimate, so it is renewed under the noise that was selected.
  Autocorrelation correlation = profile_autocorrelation(data, std::nullopt, options, control);
  for (int round = 1;; ++round) {
    Selection selected = ModelSelector(data, options, correlation, control).choose();
    if (round == kFewRounds) return selected;
    // Outliers can hide the correlation wholly, and the kernel has then taken it up.
    const auto better = round == 1 && selected.noise.parts().robust
                            ? profile_autocorrelation(*selected.data, correlation, options, control)
                            : improved_autocorrelation(*selected.data, selected.process, correlation, control);
    if (!better) return selected;
    correlation = *better;
  }
}

}  // namespace bfda
