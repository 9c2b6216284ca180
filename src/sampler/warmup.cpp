#include "sampler/warmup.hpp"

#include <fmt/format.h>

#include <utility>

namespace bfda {
namespace {

constexpr Index kWarmupChains = 4;                    // the chains of the burn-in, however many there are after it
constexpr int kRoundSweeps = 24, kSampleSweeps = 12;  // a round's last sweeps are its sample
constexpr double kFirstStep = 0.4, kLongestStep = 0.8;

double deviation_of(const Vector& values) {
  return std::sqrt((values.array() - values.mean()).square().sum() / static_cast<double>(values.size() - 1));
}

class Warmup {
 public:
  Warmup(const MarginalJob& job, std::vector<Population> sample, const WarmupSettings& settings)
      : job_(job), settings_(settings), sample_(std::move(sample)) {}

  std::optional<WarmupResult> find() {
    const bool near = sample_.size() > 1 || approach();
    if (near && settings_.route != Stepping::hamiltonian) {
      if (std::optional<WarmupResult> start = try_surrogate()) return start;
    }
    if (settings_.route == Stepping::surrogate) return std::nullopt;
    step_ = kFirstStep;
    if (is_too_dear() || (!near && !settings_.better_sample)) return std::nullopt;
    if (settings_.better_sample) sample_ = settings_.better_sample();
    precision_reason_.clear();
    return try_gradients();
  }

 private:
  void expand(bool observed) {
    expansion_ = std::make_shared<QuadraticSurrogate>(job_.likelihood, job_.prior.hyper, average(sample_), observed);
  }

  /// Fisher scoring: goes to the surrogate's mode until that is no further than a draw would be.
  bool approach() {
    constexpr int kMostRounds = 20;
    expand(false);
    for (int round = 0; round < kMostRounds; ++round) {
      const std::shared_ptr<const QuadraticSurrogate> last = expansion_;
      const Population from = sample_[0];
      const double gain = climb();
      if (gain < static_cast<double>(last->transform().size())) {
        for (int turn = 0; turn < 2; ++turn) adapt(expansion_->surrogate());
        return true;
      }
      const auto log_posterior = [&](const Population& population, double log_likelihood) {
        Vector unused = Vector::Zero(last->transform().size());
        return log_likelihood +
               last->transform().add_prior(last->transform().at(last->transform().free(population)), unused);
      };
      for (expand(false);
           log_posterior(sample_[0], expansion_->value_at_centre()) < log_posterior(from, last->value_at_centre());
           expand(false)) {
        if (++round >= kMostRounds) return false;
        const Matrix halfway = last->coordinates(sample_) / 2;
        sample_ = last->populations(halfway);
      }
    }
    return false;
  }

  /// Moves the one population of the sample to the surrogate's mode, and returns what that gains.
  double climb() {
    const Metric metric = expansion_->metric(sample_);
    const Target target = expansion_->surrogate();
    const Vector origin = Vector::Zero(expansion_->transform().size());
    const auto depth = [&](const Vector& point, Vector* gradient) {
      const LogDensities densities = metric.densities(target, point.transpose());
      if (gradient != nullptr) *gradient = -densities.gradients.row(0);
      return -densities.values[0];
    };
    const Vector unbounded = origin.array() + INFINITY;
    const Minimum best = minimise(depth, {origin, -unbounded, unbounded, 0.05, 200, true, true});
    sample_ = expansion_->populations(metric.points(best.point.transpose()));
    return depth(origin, nullptr) - best.value;
  }

  /// One round of transitions, which tunes the step and renews the sample. The metric is from the last sample.
  void adapt(const Target& target, int sweeps = kRoundSweeps) {
    constexpr double kAcceptance = 0.8;
    const Metric metric = expansion_->metric(sample_);
    std::vector<Population> starts(kWarmupChains);
    for (Index c = 0; c < kWarmupChains; ++c)
      starts[c] = sample_[(sample_.size() * kWarmupChains - 1 - c) % sample_.size()];
    HmcChains hmc(target, metric, expansion_->coordinates(starts));
    sample_.clear();
    double log_step = std::log(step_), mean_log_step = 0;
    for (int sweep = 0; sweep < sweeps; ++sweep) {
      constexpr std::uint32_t kBurnin = 1U << 31U;  // apart from the addresses of the draws
      const double chance = hmc.transition(std::exp(log_step), {job_.settings.seed, 0, kBurnin + sweeps_++});
      log_step = std::min(std::log(kLongestStep), log_step + (chance - kAcceptance) / std::sqrt(2 + sweep));
      if (sweep < sweeps - kSampleSweeps) continue;
      mean_log_step += log_step / kSampleSweeps;
      std::ranges::move(expansion_->populations(hmc.points()), std::back_inserter(sample_));
    }
    step_ = std::exp(mean_log_step);
  }

  /// Whether single precision's errors in the log-likelihood differ too little between the sample's draws to matter.
  void choose_precision() {
    if (!precision_reason_.empty()) return;
    mixed_ = settings_.why_double.empty() && settings_.precision != Arithmetic::full;
    precision_reason_ =
        settings_.why_double.empty() || settings_.precision == Arithmetic::full ? "asked for" : settings_.why_double;
    if (!mixed_ || settings_.precision == Arithmetic::mixed) return;
    const double error = single_precision_deviation(job_.likelihood, sample_);
    mixed_ = error < kHarmlessDeviation;
    precision_reason_ =
        std::isfinite(error)
            ? fmt::format("single precision changes the log-likelihood's differences by {:.1e}, and the limit is {}",
                          error, kHarmlessDeviation)
            : "a factorisation failed in single precision";
  }

  std::optional<WarmupResult> try_surrogate() {
    constexpr int kMostRounds = 3;
    constexpr double kGood = 0.5, kPoor = 1.3, kHopeless = 3;
    for (int round = 1;; ++round) {
      expand(true);
      const std::vector<Population> centred = sample_;
      adapt(expansion_->surrogate());
      choose_precision();
      const Vector gaps =
          job_.likelihood.values(sample_, mixed_) - expansion_->values(expansion_->coordinates(sample_));
      const double gap = deviation_of(gaps), last_gap = std::exchange(gap_, std::isfinite(gap) ? gap : INFINITY);
      const bool improving = gap < kHopeless && gap < 0.8 * last_gap && round < kMostRounds;
      if (gap > kGood && improving) continue;
      // Weights with this spread leave a share of the draws effective.
      const double work = job_.costs.draw(true, step_) * std::exp(gap * gap);
      const bool suits = gap < kPoor && work < std::min(settings_.most_work, job_.costs.draw(false, step_));
      if (suits || (settings_.route == Stepping::surrogate && std::isfinite(gap))) {
        return start(
            {true, centred, step_,
             fmt::format(
                 "a quadratic surrogate proposes and the exact likelihood corrects; their logarithms differ by {:.2f}",
                 gap)});
      }
      sample_ = centred;
      return std::nullopt;
    }
  }

  [[nodiscard]] bool is_too_dear() const { return job_.costs.draw(false, step_) > settings_.most_work; }

  std::optional<WarmupResult> try_gradients() {
    expand(false);
    choose_precision();
    adapt(expansion_->exact(job_.likelihood, mixed_));
    if (is_too_dear()) return std::nullopt;
    expand(false);
    const std::vector<Population> centred = sample_;
    adapt(expansion_->exact(job_.likelihood, mixed_));
    if (is_too_dear()) return std::nullopt;
    return start({false, centred, step_,
                  fmt::format("trajectories of about {:.0f} steps follow the gradient of the exact likelihood",
                              HmcChains::evaluations(step_))});
  }

  [[nodiscard]] WarmupResult start(Adaptation adaptation) const {
    adaptation.precision_reason = precision_reason_;
    adaptation.expansion = expansion_;
    WarmupResult chosen{std::move(adaptation), {}, mixed_, static_cast<int>(sweeps_)};
    for (std::size_t c = 0; std::ssize(chosen.states) < job_.settings.chains; ++c)
      chosen.states.push_back(sample_[sample_.size() - 1 - c % sample_.size()]);
    return chosen;
  }

  const MarginalJob& job_;
  const WarmupSettings& settings_;
  std::vector<Population> sample_;
  std::shared_ptr<const QuadraticSurrogate> expansion_;
  double step_ = kFirstStep;
  double gap_ = INFINITY;  // the standard deviation of the exact log-likelihood less the surrogate's
  std::uint32_t sweeps_ = 0;
  bool mixed_ = false;
  std::string precision_reason_;
};

}  // namespace

double single_precision_deviation(const MarginalLikelihood& likelihood, std::span<const Population> sample) {
  constexpr std::size_t kTried = 12;
  const std::span tried = sample.last(std::min(kTried, sample.size()));
  return deviation_of(likelihood.values(tried, true) - likelihood.values(tried, false));
}

std::optional<WarmupResult> run_warmup(const MarginalJob& job, std::vector<Population> sample,
                                       const WarmupSettings& settings) {
  try {
    return Warmup(job, std::move(sample), settings).find();
  } catch (const FactorisationError&) {
    return std::nullopt;
  }
}

}  // namespace bfda
