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
  const Population guess = first_guess(prior.sampling);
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

/// The same curves' distribution, with errors that the curves bring along.
WhitenedPrior for_sites(WhitenedPrior prior) {
  prior.model.observations = std::make_shared<ConstantNoise>(noise_variance_of(prior));
  return prior;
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
    }
    // Any other part of the noise is in the likelihood.
    const bool robust = !is_discrete(family) && options.noise.forced.robust;
    options_.noise = {.automatic = !is_discrete(family) && options.noise.automatic, .forced = {.robust = robust}};
    fit.set_data(first_sites(family, *likelihood_, fit.given));
  }

  /// The sites hold a model near the one that they were settled under, most of all where few values are informative.
  /// So the whole selection is repeated too, as far as that is cheap.
  WhitenedPrior choose(const ModelChoice& choice, bool is_structured) {
    constexpr double kPointsInFullRounds = 12'000;
    constexpr int kEnoughFullRounds = 5;
    DataSummary data = summarise_data(fit_.data, grids_);
    const int rounds = std::min(kMostRounds, static_cast<int>(kPointsInFullRounds / data.observations));
    const WhitenedPrior start =
        measured_ && rounds >= kEnoughFullRounds ? for_sites(*measured_) : with_stationary_kernel();
    const FitState plug_in = settle_under(start, is_structured ? CurveMask() : mask_of_sample(data, fit_));
    const std::vector<std::string> warnings =
        measured_ ? std::vector<std::string>()
                  : screen_values(plug_in, mask_of_sample(leading_part(data, kPointsPerRound), fit_), control_);
    if (rounds < 2 && is_structured) {
      data = summarise_data(fit_.data, grids_);
      settle_under(choice(data, starting_settings(data, options_)), {});
    }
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
        "follow "
        "that scatter. If it is noise, use --family negative-binomial",
        std::exp(dispersion_.log.mean));
  }

 private:
  [[nodiscard]] WhitenedPrior with_likelihood(WhitenedPrior prior) const {
    prior.model.family = family_;
    prior.model.likelihood = likelihood_;
    return prior;
  }

  FitState settle_under(const WhitenedPrior& prior, const CurveMask& mask) {
    FitState plug_in = plug_in_at(with_likelihood(prior), fit_);
    propagate(plug_in, kRoughSites, mask, control_);
    fit_.set_data(plug_in.data);
    return plug_in;
  }

  /// On a sample of the curves, each taken alone.
  WhitenedPrior with_stationary_kernel() {
    PriorSettings quick = options_;
    quick.has_subjects = false;
    return alternate(kMostRounds, kPointsPerRound, [&](const DataSummary& own) {
      WhitenedPrior prior = starting_model(own, quick, control_);
      const SplineBasis& basis = prior.model.basis;
      if (prior.model.is_markov()) {
        quick.markov_spacing = options_.markov_spacing = basis.knots()[1] - basis.knots()[0];
      } else if (basis.size() > kCoarseBasis && !quick.gives_size() && quick.method != Method::bhm) {
        quick.basis_size = kCoarseBasis;
      }
      return prior;
    });
  }

  /// Selects a model on about so many points and settles their sites under it, until it no longer moves.
  WhitenedPrior alternate(int rounds, double points, const std::function<WhitenedPrior(const DataSummary&)>& select) {
    const double settled = std::isfinite(points) ? 0.05 : 0.005;
    constexpr double kSlowestRate = 0.9;
    double last_step = 0;
    for (int round = 1;; ++round) {
      const DataSummary data = leading_part(summarise_data(fit_.data, grids_), points);
      WhitenedPrior prior = with_likelihood(select(data));
      // What is left of a geometric series, by the ratio of the last two steps.
      const double size = log_size(mean_distribution(plug_in_at(prior, fit_))),
                   step = size - std::exchange(size_, size);
      const double ratio = step / std::exchange(last_step, step);
      const double rate = std::isnan(ratio) ? kSlowestRate : std::clamp(ratio, 0.5, kSlowestRate);
      if (round == rounds || (std::abs(step) * rate / (1 - rate) < settled && dispersion_has_settled_)) return prior;
      const CurveMask mask = std::isfinite(points) ? mask_of_sample(data, fit_) : CurveMask();
      const FitState plug_in = settle_under(prior, mask);
      if (const Vector old = likelihood_->parameters(); old.size() > 0) {
        dispersion_ =
            estimate_dispersion(plug_in, mask_of_sample(leading_part(data, kPointsForDispersion), fit_), control_);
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
  Dispersion dispersion_;
  double least_log_dispersion_ = -INFINITY;
  bool dispersion_has_settled_ = true;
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
        estimate_dispersion(plug_in, mask_of_sample(leading_part(data, 5 * kPointsPerRound), fit), control);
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
