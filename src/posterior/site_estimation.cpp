#include "posterior/site_estimation.hpp"

#include "core/processes.hpp"
#include "core/text.hpp"
#include "model/normal_noise.hpp"
#include "posterior/dispersion.hpp"
#include "posterior/effect_estimation.hpp"
#include "posterior/propagation.hpp"
#include "posterior/quantile_checks.hpp"
#include "posterior/site_response.hpp"
#include "sampler/transform.hpp"
#include "selection/prior.hpp"
#include "selection/progress.hpp"

namespace bfda {
namespace {

/// They give a kernel's variance to a few per cent.
constexpr double kPointsPerRound = 40'000, kPointsForDispersion = 5000;
constexpr std::size_t kCurvesPerRound = 30;
constexpr int kMostRounds = 20;

DataSummary leading_part(DataSummary data, double points) {
  if (points >= count_points(data.sample)) return data;
  data.sample.resize(leading_curves(data.sample, static_cast<std::size_t>(points), kCurvesPerRound).size());
  data.sample_ids.resize(data.sample.size());
  data.is_subsampled = static_cast<double>(data.sample.size()) < data.curves;
  return data;
}

/// Of the curves' variance about one level: between curves, and over time.
double log_size(const SplineGaussian& curves) {
  const double squares = curves.total_variance() + (curves.mean.array() - curves.mean.mean()).square().sum();
  return std::log(squares / static_cast<double>(curves.mean.size()));
}

CurveMask mask_of_sample(const DataSummary& data, const FitState& fit) {
  CurveMask mask(fit.data.size());
  for (const std::size_t id : data.sample_ids) {
    if (id - fit.first_id < mask.size()) mask[id - fit.first_id] = 1;
  }
  return mask;
}

double noise_variance_of(const WhitenedPrior& prior) {
  return prior.sampling.noise_variance * std::pow(prior.model.sampled.unit, 2);
}

/// A model of the values that were measured, which shows the form of their noise.
WhitenedPrior model_of_measured(Family family, const Curves& given, GridSettings grids, PriorSettings options,
                                const Control& control) {
  constexpr double kFewestMeasured = 5;
  CurvesBuilder builder;
  for (std::size_t i = 0; i < given.size(); ++i) {
    const CurveData data(family, given, i);
    for (std::size_t j = 0; j < data.size(); ++j) {
      const Datum datum = data[j];
      if (datum.censoring == 0)
        builder.add(given.name(i), {&datum.time, 1}, {&datum.value, 1}, std::span(&datum.sd, datum.sd > 0 ? 1 : 0));
    }
  }
  const Curves measured = builder.build();
  if (const double count = processes::total(measured.observations()); count < kFewestMeasured)
    reject("only {} values are not censored, which cannot show the size of their noise", count);
  grids.domain = summarise_data(given, grids).domain;
  options.pilot_mean.clear();
  options.pilot_covariance.clear();
  options.delta = options.delta.value_or(Hyperparameters().delta);
  options.has_subjects = false;
  DataSummary data = summarise_data(measured, grids);
  data.lacks_censored = true;
  return choose_model(data, options, control);
}

/// The sites' errors are exact, so the sampler's noise variance gets a prior that outweighs all points.
void hold_noise(double observations, WhitenedPrior& prior) {
  constexpr double kTimesTheData = 100;
  Hyperparameters& hyper = prior.sampling.hyper;
  hyper.noise_shape = kTimesTheData * (observations + kTightShape);
  hyper.noise_rate = hyper.noise_shape * prior.sampling.noise_variance;
  std::erase_if(prior.settings, [](const Setting& own) { return own.name.starts_with("noise_"); });
}

/// It joins both levels, if there are two.
Population expected_population(const WhitenedPrior& prior) {
  Population guess = first_guess(prior.sampling);
  if (!prior.model.levels) return guess;
  const Vector mean = Vector::Zero(prior.model.rank());
  const auto root = [&](const Level& level) { return Matrix(as_square(population_of(mean, level.leading, 1).root)); };
  return join_levels(root(prior.model.levels->between), root(prior.model.levels->within), mean, guess.noise_precision);
}

FitState plug_in_at(const WhitenedPrior& prior, FitState& fit) {
  fit.model = prior.model;
  fit.recipe = prior.recipe;
  fit.noise_variance = noise_variance_of(prior);
  return plug_in_fit(fit, expected_population(prior));
}

/// In place of what the summary has of the sites' errors.
void describe_likelihood(Estimate dispersion, FitState& fit) {
  Summary& summary = fit.summary;
  const auto* censored = dynamic_cast<const CensoredNormal*>(fit.model.likelihood.get());
  const auto* noise = dynamic_cast<const NormalNoise*>(fit.model.observations.get());
  if (censored == nullptr) {
    summary.noise = "none";
    summary.noise_variance = {};
    summary.size = dispersion;
    if (const Vector parameters = fit.model.likelihood->parameters(); parameters.size() > 1 && parameters[1] > 0)
      summary.prior.push_back({"size_exponent", parameters[1]});
  } else {
    NormalNoise own;
    own.by_time = censored->by_time;
    own.by_level = censored->by_level;
    if (noise != nullptr) own.outlier_shares = noise->outlier_shares;
    if (censored->has_known_errors) own.typical_sd = std::sqrt(censored->variance);
    summary.noise = own.name();
    summary.noise_variance =
        censored->has_known_errors ? Estimate{censored->variance, censored->variance, censored->variance} : dispersion;
  }
  for (CandidateModel& candidate : summary.candidates) {
    candidate.noise = summary.noise;
    candidate.noise_variance = summary.noise_variance.mean;
  }
}

/// The same noise with these outliers, and with no curve set aside.
std::shared_ptr<const ObservationModel> with_outliers(std::shared_ptr<const ObservationModel> observations,
                                                      const std::vector<double>& shares) {
  const auto* noise = dynamic_cast<const NormalNoise*>(observations.get());
  if (noise == nullptr) return observations;
  const auto changed = std::make_shared<NormalNoise>(*noise);
  changed->outlier_shares = shares;
  changed->constant_from = INFINITY;
  changed->envelope.reset();
  return changed;
}

/// The sum of the sites' precisions. It is about the number of events, if those are rare.
double information_in(const Curves& sites) {
  return processes::total(as_vector(sites.sds()).cwiseInverse().squaredNorm());
}

class SiteSelector {
 public:
  SiteSelector(Family family, const GridSettings& grids, const PriorSettings& options, const Control& control,
               FitState& fit)
      : family_(family), grids_(grids), options_(options), control_(control), fit_(fit) {
    if (is_discrete(family)) {
      likelihood_ = discrete_likelihood(family, fit.given);
    } else {
      measured_ = model_of_measured(family, fit.given, grids, options, control);
      const auto censored = std::make_shared<CensoredNormal>(
          censored_under(*measured_->model.observations, noise_variance_of(*measured_)));
      likelihood_ = censored;
      // Leaving out the censored values can only have narrowed the noise. Below that, a free kernel would take it up.
      least_log_dispersion_ = std::log(censored->variance);
      if (const auto* noise = dynamic_cast<const NormalNoise*>(measured_->model.observations.get()))
        outlier_shares_ = noise->outlier_shares;
    }
    options_.noise = {.automatic = false};  // the likelihood and `outlier_shares_` have all of it
    fit.set_data(first_sites(family, *likelihood_, fit.given));
  }

  /// The sites hold a model near the one that they were settled under, most of all where few values are informative.
  /// So the whole selection is repeated too, as far as that is cheap.
  WhitenedPrior choose(const ModelChoice& choice, bool is_structured) {
    constexpr double kPointsInFullRounds = 12'000;
    constexpr int kEnoughFullRounds = 5;
    DataSummary data = summarise_data(fit_.data, grids_);
    const int rounds = std::min(kMostRounds, static_cast<int>(kPointsInFullRounds / data.observations));
    if (measured_) settle_under(*measured_, {});
    std::vector<std::string> warnings;
    if (!measured_ || rounds < kEnoughFullRounds)
      settle_under(with_stationary_kernel(), is_structured ? CurveMask() : mask_of_sample(data, fit_));
    if (!measured_) {
      warnings = screen_values(plug_in_, mask_of_sample(leading_part(data, kPointsPerRound), fit_), control_);
      allow_for_few_events(warnings);
    }
    if (rounds < 2 && is_structured) {
      const auto quick = [&](const DataSummary& own) { return choice(own, starting_settings(own, options_)); };
      settle_under(select_on(INFINITY, quick).first, {});
    }
    options_.most_variance *= kHarmlessRatio;  // a freer kernel can need more
    WhitenedPrior prior =
        alternate(std::max(1, rounds), INFINITY, [&](const DataSummary& own) { return choice(own, options_); });
    hold_noise(data.observations, prior);
    prior.warnings.insert(prior.warnings.end(), warnings.begin(), warnings.end());
    return prior;
  }

  /// For the negative binomial. A Poisson fit would take such noise for the curves' own detail, and pass its checks.
  std::optional<std::string> overdispersion_warning() {
    with_stationary_kernel();
    const double shape = dispersion_.estimate(0.999).upper;
    const double mean =
        processes::total(as_vector(fit_.given.values()).sum()) / processes::total(fit_.given.observations());
    constexpr double kHarmlessExcess = 0.1;
    if (mean / shape < kHarmlessExcess) return std::nullopt;
    return fmt::format(
        "the counts scatter more than Poisson counts around a smooth curve, as with a size of {:.2g}. The curves "
        "follow that scatter. If it is noise, use --family negative-binomial",
        std::exp(dispersion_.log.mean));
  }

 private:
  using Selector = std::function<WhitenedPrior(const DataSummary&)>;

  [[nodiscard]] WhitenedPrior with_likelihood(WhitenedPrior prior) const {
    prior.model.family = family_;
    prior.model.likelihood = likelihood_;
    prior.model.observations = with_outliers(prior.model.observations, outlier_shares_);
    for (Rival& rival : prior.model.rivals) rival.observations = with_outliers(rival.observations, outlier_shares_);
    return prior;
  }

  void settle_under(const WhitenedPrior& prior, const CurveMask& mask) {
    plug_in_ = plug_in_at(with_likelihood(prior), fit_);
    propagate(plug_in_, kRoughSites, mask, control_);
    fit_.set_data(plug_in_.data);
  }

  /// A free kernel would give each of a few events a bump of its own.
  void allow_for_few_events(std::vector<std::string>& warnings) {
    constexpr double kEnoughForFreeKernel = 100, kEnoughForVariance = 30;
    constexpr double kHeavyDelta = 100;  // under which the draws stay near enough for the sites to hold
    const double information = information_in(fit_.data);
    if (information < kEnoughForFreeKernel && options_.leaves_kernel_free() && !options_.markov_spacing)
      options_.kernel = KernelFamily::matern;
    if (information >= kEnoughForVariance) return;
    if (!options_.markov_spacing) options_.delta = options_.delta.value_or(kHeavyDelta);
    warnings.push_back(
        fmt::format("the values hold the information of only about {:.0f} events, so how much the curves vary is "
                    "mostly the prior's guess, and so is their average. Only the mean can be trusted",
                    std::max(1.0, information)));
  }

  /// A model from about so many points, with any outliers discounted, and the summary that it was selected on.
  std::pair<WhitenedPrior, DataSummary> select_on(double points, const Selector& select) {
    const Curves sites = fit_.data;
    if (!outlier_shares_.empty()) {
      const CurveMask mask = std::isfinite(points)
                                 ? mask_of_sample(leading_part(summarise_data(sites, grids_), points), fit_)
                                 : CurveMask();
      fit_.set_data(discounted_sites(plug_in_, mask, control_));
    }
    DataSummary data = leading_part(summarise_data(fit_.data, grids_), points);
    WhitenedPrior prior = with_likelihood(select(data));
    if (!outlier_shares_.empty()) fit_.set_data(sites);
    return {std::move(prior), std::move(data)};
  }

  /// On a sample of the curves, each taken alone.
  WhitenedPrior with_stationary_kernel() {
    PriorSettings quick = options_;
    quick.has_subjects = false;
    const Selector select = [&](const DataSummary& own) {
      quick.most_variance = options_.most_variance;
      WhitenedPrior prior = starting_model(own, quick, control_);
      const SplineBasis& basis = prior.model.basis;
      if (prior.model.is_markov()) {
        quick.markov_spacing = options_.markov_spacing = basis.knots()[1] - basis.knots()[0];
      } else if (basis.size() > kCoarseBasis && !quick.gives_size() && quick.method != Method::bhm) {
        quick.basis_size = kCoarseBasis;
      }
      return prior;
    };
    const WhitenedPrior prior = alternate(kMostRounds, kPointsPerRound, select);
    return family_ == options_.family && family_ == Family::negative_binomial ? with_any_exponent(prior, select)
                                                                              : prior;
  }

  /// An exponent should take scatter from the curves. Where it adds to their variance, it is explaining something
  /// else, such as excess zeros, and the turns have no stable end.
  WhitenedPrior with_any_exponent(const WhitenedPrior& without, const Selector& select) {
    const auto before = std::tuple(likelihood_, dispersion_, size_, options_.most_variance, fit_.data);
    tries_exponent_ = true;
    dispersion_has_settled_ = false;
    largest_size_ = size_ + std::log(kHarmlessRatio);
    WhitenedPrior with = alternate(kMostRounds, kPointsPerRound, select);
    const bool is_stable = size_ <= std::exchange(largest_size_, INFINITY);
    tries_exponent_ = false;
    if (is_stable) return with;
    std::tie(likelihood_, dispersion_, size_, options_.most_variance, std::ignore) = before;
    fit_.set_data(std::get<Curves>(before));
    return without;
  }

  /// Selects a model on about so many points and settles their sites under it, until it no longer moves.
  WhitenedPrior alternate(int rounds, double points, const Selector& select) {
    const double settled = std::isfinite(points) ? 0.05 : 0.005;
    constexpr double kSlowestRate = 0.9;
    constexpr double kLeastGrowth = 1.15;
    double last_step = 0, growth = 3;
    for (int round = 1;; ++round) {
      const auto [prior, data] = select_on(points, select);
      const SplineGaussian curves = mean_distribution(plug_in_at(prior, fit_));
      const double size = log_size(curves), step = size - std::exchange(size_, size);
      const double ratio = step / std::exchange(last_step, step);
      // Far from where the sites were settled, their likelihood can have a higher mode that the values' lacks.
      if (ratio < 0 && std::isfinite(ratio)) growth = std::max(kLeastGrowth, std::sqrt(growth));
      const double variance = curves.total_variance() / static_cast<double>(curves.mean.size());
      const bool is_held_back = kLeastGrowth * variance > options_.most_variance && growth > kLeastGrowth;
      if (is_discrete(family_)) options_.most_variance = growth * variance;
      if (size > largest_size_) return prior;
      // No probability or rate spreads so far.
      if (constexpr double kAbsurd = 1e4; is_discrete(family_) && !(size < std::log(kAbsurd)))
        throw Error(
            fmt::format("the fit diverged under --family {}, which does not suit these values", name_of(family_)));
      // What is left of a geometric series, by the ratio of the last two steps.
      const double rate = std::isnan(ratio) ? kSlowestRate : std::clamp(ratio, 0.5, kSlowestRate);
      if (round == rounds || (std::abs(step) * rate / (1 - rate) < settled && dispersion_has_settled_ && !is_held_back))
        return prior;
      const CurveMask mask = std::isfinite(points) ? mask_of_sample(data, fit_) : CurveMask();
      settle_under(prior, mask);
      if (const Vector old = likelihood_->parameters(); old.size() > 0) {
        dispersion_ = estimate_dispersion(plug_in_, mask_of_sample(leading_part(data, kPointsForDispersion), fit_),
                                          tries_exponent_, control_);
        if (dispersion_.log.mean < least_log_dispersion_)
          dispersion_.likelihood = likelihood_->with_parameters(Vector::Constant(1, least_log_dispersion_));
        likelihood_ = dispersion_.likelihood;
        const double move = (likelihood_->parameters() - old).norm();
        dispersion_has_settled_ = move < std::max(settled, std::sqrt(dispersion_.log.variance) / 2);
        settle_under(prior, mask);
      }
    }
  }

  Family family_;
  const GridSettings& grids_;
  PriorSettings options_;
  const Control& control_;
  FitState& fit_;
  std::shared_ptr<const PointLikelihood> likelihood_;
  std::optional<WhitenedPrior> measured_;  // for censored values
  std::vector<double> outlier_shares_;     // of that model
  FitState plug_in_;                       // that the sites were last settled under
  Dispersion dispersion_;
  double least_log_dispersion_ = -INFINITY;
  bool dispersion_has_settled_ = true, tries_exponent_ = false;
  double largest_size_ = INFINITY;
  double size_ = NAN;  // `log_size` of the last model
};

}  // namespace

WhitenedPrior choose_with_sites(const GridSettings& grids, const PriorSettings& options, const ModelChoice& choose,
                                bool is_structured, const Control& control, FitState& fit) {
  const std::optional<std::string> warning =
      options.family == Family::poisson
          ? SiteSelector(Family::negative_binomial, grids, options, control, fit).overdispersion_warning()
          : std::nullopt;
  WhitenedPrior prior = SiteSelector(options.family, grids, options, control, fit).choose(choose, is_structured);
  if (warning) prior.warnings.push_back(*warning);
  return prior;
}

void set_sampled_sites(const WhitenedPrior& prior, const Control& control, FitState& fit) {
  fit.set_data(first_sites(prior.model.family, *prior.model.likelihood, fit.given));
  FitState plug_in = plug_in_at(prior, fit);
  propagate(plug_in, kSettledSites, {}, control);
  fit.set_data(plug_in.data);
}

void finish_with_sites(const WhitenedPrior& prior, Draws draws, bool every_draw, const DataSummary& data,
                       const Control& control, FitState& fit) {
  const Stopwatch watch;
  correct_for_fixed_sites(expected_population(prior), control, draws, fit);
  adopt_draws(std::move(draws), every_draw, fit);
  fit.noise_variance = noise_variance_of(prior);
  FitState plug_in = plug_in_fit(fit);
  Estimate dispersion;
  if (fit.model.likelihood->parameters().size() > 0) {
    const Dispersion found =
        estimate_dispersion(plug_in, mask_of_sample(leading_part(data, 5 * kPointsPerRound), fit), false, control);
    dispersion = found.estimate(fit.level);
    plug_in.model.likelihood = fit.model.likelihood = found.likelihood;
  }
  if (const double unsettled = propagate(plug_in, kSettledSites, {}, control); unsettled > 0) {
    fit.summary.warnings.push_back(fmt::format(
        "expectation propagation has not converged for {} curves, so their bands may be wrong. Look for extreme values",
        unsettled));
  }
  fit.set_data(plug_in.data);
  describe_likelihood(dispersion, fit);
  fit.summary.seconds.sample += watch.seconds();
}

}  // namespace bfda
