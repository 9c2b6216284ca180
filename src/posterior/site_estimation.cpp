#include "posterior/site_estimation.hpp"

#include <cstdio>

#include "core/processes.hpp"
#include "core/text.hpp"
#include "model/normal_noise.hpp"
#include "posterior/dispersion.hpp"
#include "posterior/effect_estimation.hpp"
#include "posterior/propagation.hpp"
#include "posterior/site_response.hpp"
#include "sampler/transform.hpp"
#include "selection/prior.hpp"
#include "selection/progress.hpp"

namespace bfda {
namespace {

/// They give a kernel's variance to a few per cent.
constexpr std::size_t kPointsPerRound = 40'000, kCurvesPerRound = 30;

DataSummary leading_part(DataSummary data, std::size_t points) {
  data.sample.resize(leading_curves(data.sample, points, kCurvesPerRound).size());
  data.sample_ids.resize(data.sample.size());
  data.is_subsampled = static_cast<double>(data.sample.size()) < data.curves;
  return data;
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

/// The noise is learned from the values that were measured.
std::shared_ptr<const PointLikelihood> censored_likelihood(Family family, const Curves& given, GridSettings grids,
                                                           PriorSettings options, const Control& control) {
  constexpr double kFewestMeasured = 5;
  CurvesBuilder builder;
  for (std::size_t i = 0; i < given.size(); ++i) {
    const CurveData data(family, given, i);
    for (std::size_t j = 0; j < data.size(); ++j) {
      if (data[j].censoring == 0) builder.add(given.name(i), data[j].time, data[j].value);
    }
  }
  const Curves measured = builder.build();
  if (const double count = processes::total(measured.observations()); count < kFewestMeasured)
    reject("only {} values are not censored, which cannot show the size of their noise", count);
  if (processes::total(given.sds().size()) > 0) {
    CensoredNormal known;
    known.has_known_errors = true;
    const Curves working = family == Family::lognormal ? working_logarithms(given) : given;
    const double logs = processes::total(as_vector(working.sds()).array().log().sum());
    known.variance = std::exp(2 * logs / processes::total(given.observations()));
    return std::make_shared<CensoredNormal>(known);
  }
  grids.grid.clear();
  grids.domain.reset();
  options.pilot_mean.clear();
  options.pilot_covariance.clear();
  options.working_grid.clear();
  options.delta = Hyperparameters().delta;
  const WhitenedPrior prior = choose_model(summarise_data(measured, grids), options, control);
  return std::make_shared<CensoredNormal>(censored_under(*prior.model.observations, noise_variance_of(prior)));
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

class SiteSelector {
 public:
  SiteSelector(Family family, const GridSettings& grids, const PriorSettings& options, const Control& control,
               FitState& fit)
      : family_(family),
        grids_(grids),
        options_(options),
        control_(control),
        fit_(fit),
        likelihood_(is_discrete(family) ? discrete_likelihood(family, fit.given)
                                        : censored_likelihood(family, fit.given, grids, options, control)) {
    // Any other part of the noise is in the likelihood.
    const bool robust = !is_discrete(family) && options.noise.forced.robust;
    options_.noise = {.automatic = !is_discrete(family) && options.noise.automatic, .forced = {.robust = robust}};
    fit.set_data(first_sites(family, *likelihood_, fit.given));
  }

  WhitenedPrior choose(const ModelChoice& choice, bool is_structured) {
    const WhitenedPrior start = alternate();
    DataSummary data = summarise_data(fit_.data, grids_);
    if (is_structured || data.observations > kPointsPerRound) {
      settle_under(start, is_structured ? CurveMask() : mask_of_sample(data, fit_));
      data = summarise_data(fit_.data, grids_);
    }
    if (is_structured) {
      settle_under(choice(data, starting_settings(data, options_)), {});
      data = summarise_data(fit_.data, grids_);
    }
    WhitenedPrior prior = with_likelihood(choice(data, options_));
    hold_noise(data.observations, prior);
    return prior;
  }

  /// For the negative binomial. A Poisson fit would take such noise for the curves' own detail, and pass its checks.
  std::optional<std::string> overdispersion_warning() {
    alternate();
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

  /// With a stationary kernel, on a sample of the curves that are each taken alone.
  WhitenedPrior alternate() {
    constexpr int kMostRounds = 20;
    constexpr double kSettledLog = 0.05, kSlowestRate = 0.9;
    PriorSettings quick = options_;
    quick.has_subjects = false;
    double last_size = NAN, last_step = 0;
    for (int round = 1;; ++round) {
      const DataSummary data = leading_part(summarise_data(fit_.data, grids_), kPointsPerRound);
      const CurveMask mask = mask_of_sample(data, fit_);
      WhitenedPrior prior = starting_model(data, quick, control_);
      FitState plug_in = settle_under(prior, mask);
      const SplineGaussian found = mean_distribution(plug_in);
      // The variance about the mean's level, between curves and over time.
      const double size = std::log(found.total_variance() + (found.mean.array() - found.mean.mean()).square().sum()) -
                          std::log(found.mean.size());
      // What is left of a geometric series, by the ratio of the last two steps.
      const double step = size - std::exchange(last_size, size), ratio = step / std::exchange(last_step, step);
      const double rate = std::isnan(ratio) ? kSlowestRate : std::clamp(ratio, 0.5, kSlowestRate);
      double change = std::abs(step) * rate / (1 - rate);
      if (const Vector old = likelihood_->parameters(); old.size() > 0) {
        dispersion_ =
            estimate_dispersion(plug_in, mask_of_sample(leading_part(data, kPointsPerRound / 8), fit_), control_);
        likelihood_ = dispersion_.likelihood;
        const double move = (likelihood_->parameters() - old).norm();
        if (move > std::sqrt(dispersion_.log.variance) / 2) change = std::max(change, move);
        settle_under(prior, mask);
      }
      if (std::getenv("BFDA_TRACE"))
        std::fprintf(stderr, "round %d K %d var %g size %g disp %g t %g\n", round, int(found.mean.size()),
                     found.total_variance() / found.mean.size(), std::exp(size), std::exp(dispersion_.log.mean),
                     watch_.seconds());
      if (change < kSettledLog || round == kMostRounds) return prior;
    }
  }

  Stopwatch watch_;
  Family family_;
  const GridSettings& grids_;
  PriorSettings options_;
  const Control& control_;
  FitState& fit_;
  std::shared_ptr<const PointLikelihood> likelihood_;
  Dispersion dispersion_;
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
