#include "selection/model_selector.hpp"

#include <utility>

#include "condition/conditional.hpp"
#include "selection/autocorrelation.hpp"
#include "selection/grid_covariance.hpp"
#include "selection/grids.hpp"
#include "selection/outlier_starts.hpp"
#include "selection/screening.hpp"
#include "selection/trial.hpp"

namespace bfda {
namespace {

constexpr double kNotableLoss = 1.1;  // a ratio of squared leave-one-out errors: 5% of the errors themselves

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
  struct Proposal {
    Trial trial;
    Assessment assessment;
    double gain = 0;  // of log evidence, over constant noise
    bool is_admissible = false;
  };

  SelectedModel search() {
    if (!may_use_grid()) return with_kernel(screened_.typical_sd ? with_known_errors() : matern(base_, {screened_}));
    const Trial coarse{{base_, screened_, search_coarse_matern(*base_, options_, control_)}};
    const bool unresolved = is_unresolved(*base_, coarse.process);
    constexpr std::size_t kCheapGrid = 512;
    if (!unresolved && base_->pooled.size() > kCheapGrid) return with_kernel(coarse);
    GridProcess grid = learn_on_grid(*base_, noise_sample(*base_).size(), optional_.by_time, control_);
    const Vector grid_errors = grid.squares_by_curve() * base_->variance();
    const double grid_score = grid.log_score() - std::log(base_->spread);
    const auto beats = [&](const Assessment& rival, double ratio) {
      const Vector errors = rival.squares_by_curve()(grid.tested);
      return grid_errors.sum() < ratio * errors.sum() && predicts_worse(errors, grid_errors);
    };
    // The grid's covariance takes up most heteroscedastic or heavy-tailed noise as if it were detail, so it must gain
    // more than such noise could.
    constexpr double kClearRatio = 0.9, kNotableRatio = 0.98, kEnoughCurves = 30;
    if (base_->curves < kEnoughCurves || !beats(assess(coarse), kClearRatio) || has_runs_of_outliers(grid_score)) {
      Trial rival{with_kernel(unresolved ? matern(base_, {screened_}) : coarse)};
      const Assessment own = assess(rival);
      const bool varies = rival.noise.varies();
      if (!beats(own, varies ? kClearRatio : kNotableRatio) || (varies && own.is_decisive_against(grid_score)))
        return rival;
    }
    screened_.by_time = std::move(grid.by_time);
    screened_.variance = grid.process.noise_variance * grid.learned.noise_factor * base_->variance();
    // With the rounding's bound in the profile, the curves keep sharing the grid's factorisation.
    for (double& log : screened_.by_time.logs)
      log = std::max(log, std::log(screened_.least_variance() / screened_.variance));
    return {.data = base_, .noise = screened_, .process = std::move(grid.process), .learned = std::move(grid.learned)};
  }

  [[nodiscard]] bool may_use_grid() const {
    return options_.may_fix_directions() && options_.leaves_kernel_free() && !options_.asks_for_working_grid() &&
           !options_.delta && !forced_.any() && !screened_.correlation && !unseen_extremes_ && fill_a_grid(*base_);
  }

  SelectedModel with_kernel(const Trial& first) {
    SelectedModel chosen = forced_.any() ? *with_estimated_noise(robust_start(first), optional_) : best_from(first);
    if (unseen_extremes_ && !chosen.noise.parts().robust) chosen.noise.outlier_shares = rare_outliers();
    return chosen;
  }

  /// The grid's covariance follows a run of outliers, and so predicts it well. This asks a coarse kernel whether they
  /// are better left out.
  [[nodiscard]] bool has_runs_of_outliers(double grid_score) const {
    const std::optional<OutlierStart> start = gross_outlier_start();
    if (!start) return false;
    const Trial trial{{start->data, start->noise.noise_model, search_coarse_matern(*start->data, options_, control_)}};
    const NormalNoise noise = learn(trial, {.robust = true}).noise_model;
    return Assessment(noise, trial.process.interpolation.basis(), noise_sample(*base_)).is_decisive_against(grid_score);
  }

  [[nodiscard]] Assessment assess(const Trial& trial) const { return {trial, noise_sample(*base_)}; }

  [[nodiscard]] SelectedModel best_from(const Trial& first) const {
    Trial plain = completed(first);
    if (!optional_.any()) return plain;
    const Assessment standard = assess(plain);
    const bool unclear = is_unclear(standard.points());
    const std::vector<Proposal> proposals = propose_noise(first, plain, standard, unclear);
    const auto loss = [&](const Proposal& own) {
      // Where the level will do, it is the simpler cause than the time or the curve.
      const NoiseParts parts = own.trial.noise.parts();
      const double handicap = std::pow(kNotableLoss, int{parts.by_time} + int{!parts.by_level});
      return own.is_admissible ? handicap * own.assessment.ordinary_squares(proposals[0].assessment) : INFINITY;
    };
    if (const auto best = std::ranges::min_element(proposals, {}, loss); best != proposals.end() && best->is_admissible)
      return best->trial;

    constexpr double kArguableLoss = 10, kArguablePerPoint = 0.005;  // what the kernels' penalties can be off by
    const double arguable = kArguableLoss + kArguablePerPoint * static_cast<double>(standard.points().size());
    for (const Proposal& proposal : proposals) {
      const NormalNoise& noise = proposal.trial.noise;
      if (!plain.rival_noise && proposal.gain > -arguable && (noise.parts().by_time || noise.parts().by_level))
        plain.rival_noise = {noise.variance, noise.by_time, noise.by_level};
    }
    if (unclear && !plain.rival_noise && optional_.by_time) plain.rival_noise = growing_noise(first);
    return plain;
  }

  /// The noise with every part that gains. The level goes with the time and with a curve's amplitude, so either can be
  /// taken for it. If that noise fails or predicts worse, it is also tried without the level, and without the time.
  [[nodiscard]] std::vector<Proposal> propose_noise(const Trial& first, const Trial& plain, const Assessment& standard,
                                                    bool unclear) const {
    std::vector<Proposal> proposals;
    const auto propose = [&](const std::optional<Trial>& trial) {
      if (!trial) return;
      constexpr double kClearGain = 3;  // of log evidence: odds of 20 to 1
      Proposal own{.trial = *trial, .assessment = assess(*trial), .gain = advantage(*trial, plain)};
      own.is_admissible = own.gain > kClearGain && is_borne_out(*trial, own.assessment, plain, standard);
      proposals.push_back(std::move(own));
    };
    const Trial start = robust_start(first);
    propose(with_estimated_noise(start, optional_));
    // A Matern that misses the curves' shape can hide the noise's.
    if (proposals.empty() && plain.process.is_shaped()) propose(with_estimated_noise(plain, optional_));
    if (proposals.empty() && unclear && optional_.robust) propose(with_suspects_discounted(first));
    if (proposals.empty() && unclear) {
      // That start takes every peak for noise, so nothing but a decisive gain counts.
      propose(with_estimated_noise(smooth_start(first, standard), optional_));
      std::erase_if(proposals,
                    [&](const Proposal& own) { return !own.assessment.is_decisive_against(standard.log_score()); });
    }
    if (proposals.empty()) return proposals;

    const NoiseParts parts = proposals[0].trial.noise.parts();
    const Assessment& whole = proposals[0].assessment;
    const bool is_worse = whole.ordinary_squares(whole) > kNotableLoss * standard.ordinary_squares(whole);
    if (!parts.by_level || (proposals[0].is_admissible && !is_worse)) return proposals;
    const auto without = [&](bool NoiseParts::*part) {
      NoiseParts fewer = optional_;
      fewer.*part = false;
      return with_estimated_noise(start, fewer);
    };
    if (parts != NoiseParts{.by_level = true}) propose(without(&NoiseParts::by_level));
    if (parts.by_time) propose(without(&NoiseParts::by_time));
    return proposals;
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
      LearnedNoise guess{first.piloted()};
      guess.noise_model.*part = {{ends.from, ends.to}, {-kRise, kRise}};
      const Trial trial = refitted(first, guess);
      if (const double gain = advantage(trial, first); gain > most) {
        most = gain;
        best = {trial.piloted().variance, guess.noise_model.by_time, guess.noise_model.by_level};
      }
    }
    return best;
  }

  [[nodiscard]] std::optional<Trial> with_suspects_discounted(const Trial& first) const {
    constexpr double kMostShare = 0.07;  // more outliers, where they are so hard to see, are the curves' own peaks
    const std::optional<OutlierStart> discounted = without_suspects(*base_, screened_, assess(first).points());
    if (!discounted) return std::nullopt;
    const Trial start = matern(discounted->data, discounted->noise);
    if (advantage(start, first) < 0) return std::nullopt;
    std::optional<Trial> trial = with_estimated_noise(start, optional_);
    return trial && trial->noise.parts().robust && as_vector(trial->noise.outlier_shares).sum() < kMostShare
               ? trial
               : std::nullopt;
  }

  [[nodiscard]] LearnedNoise learn(const Trial& trial, NoiseParts optional) const {
    const auto measured = without_exact_times(noise_sample(*base_));
    return learn_noise(trial.piloted(), trial.process.interpolation.basis(),
                       measured ? measured->curves() : noise_sample(*base_), forced_, optional,
                       base_->known_variance.has_value(), control_);
  }

  /// The Matern under a noise model that was learned with the trial's process.
  [[nodiscard]] Trial refitted(const Trial& trial, const LearnedNoise& noise) const {
    const auto curves = noise_sample(*base_);
    std::vector<WorkingData> working = linearise(noise.noise_model, trial.process.interpolation.basis(), curves.size(),
                                                 [&](std::size_t i) { return curves[i]; });
    return matern(reweighted(*base_, curves, std::move(working)), noise, &trial);
  }

  [[nodiscard]] std::optional<OutlierStart> gross_outlier_start() const {
    return robust_ ? without_gross_outliers(*base_, screened_) : std::nullopt;
  }

  [[nodiscard]] Trial robust_start(const Trial& first) const {
    const std::optional<OutlierStart> start = gross_outlier_start();
    return start ? matern(start->data, start->noise) : first;
  }

  /// A kernel that passes through the points leaves no residuals to show the noise's form. So it is fitted under a
  /// noise variance of half the mean squared leave-one-out error, which is about what independent noise alone would
  /// have.
  [[nodiscard]] Trial smooth_start(const Trial& first, const Assessment& standard) const {
    const auto bounded = std::make_shared<DataSummary>(*base_);
    bounded->least_variance = standard.squares_by_curve().sum() / count_points(standard.curves()) / 2;
    return matern(bounded, {screened_}, &first);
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
  [[nodiscard]] std::optional<Trial> with_estimated_noise(Trial trial, NoiseParts optional) const {
    LearnedNoise noise = learn(trial, optional);
    constexpr int kMostMaternRounds = 3, kMostFullRounds = 2;
    // First with the Matern alone, unless that has already hidden the noise.
    for (int round = trial.process.is_shaped() ? kMostMaternRounds : 1;; ++round) {
      if (is_constant_normal(noise)) return std::nullopt;
      trial = refitted(trial, noise);
      if (round == kMostMaternRounds) break;
      noise = learn(trial, optional);
      if (has_settled(trial, noise.noise_model)) break;
    }
    // Then with the best of all kernels.
    for (int round = 1;; ++round) {
      trial = completed(std::move(trial));
      noise = learn(trial, optional);
      if (round == kMostFullRounds || has_settled(trial, noise.noise_model) || is_constant_normal(noise)) break;
      trial = refitted(trial, noise);
    }
    if (is_constant_normal(noise)) return std::nullopt;
    trial.noise = std::move(noise.noise_model);
    return trial;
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
  Autocorrelation correlation = profile_autocorrelation(data, std::nullopt, options, control);
  for (int round = 1;; ++round) {
    SelectedModel selected = ModelSelector(data, options, correlation, control).choose();
    if (round == kMostRounds) return selected;
    // Outliers can hide the correlation wholly, and the kernel has then taken it up.
    const auto better = round == 1 && selected.noise.parts().robust
                            ? profile_autocorrelation(*selected.data, correlation, options, control)
                            : improved_autocorrelation(*selected.data, selected.process, correlation, control);
    if (!better) return selected;
    correlation = *better;
  }
}

}  // namespace bfda
