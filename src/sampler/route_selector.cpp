#include "sampler/route_selector.hpp"

#include <utility>

#include "core/text.hpp"
#include "sampler/diagnostics.hpp"
#include "sampler/warmup.hpp"

namespace bfda {
namespace {

constexpr double kTypicalStep = 0.4;    // of the integrator, before it is tuned
constexpr double kTypicalDraws = 1500;  // of all chains on a marginal route, with its burn-in

class RouteSelector {
 public:
  RouteSelector(Processor& processor, CurveSource& source, const Plan& plan, const SamplerSettings& settings,
                const Matrix& probes, const std::vector<std::string>& monitor_names, const Control& control)
      : processor_(processor),
        source_(source),
        plan_(plan),
        prior_(plan.prior.sampling),
        settings_(settings),
        names_(monitor_names),
        control_(control),
        rank_(plan.prior.model.rank()),
        engine_{prior_.hyper, settings.seed,   settings.chains,
                false,        to_list(probes), processes::world.count > 1 ? processes::sum : nullptr},
        pace_(processor.backend().pace(settings.precision != Arithmetic::full)),
        costs_(plan.route.work, plan.route.factors, prior_.hyper, rank_, pace_) {}

  SamplerResult run_sampler(std::optional<RunState> state,
                            const std::function<void(const RunState&)>& between_batches) {
    resumed_ = state.has_value();
    if (!state) state = first_state();
    for (;;) {
      const bool marginal = state && state->adaptation;
      SamplerResult outcome = marginal ? by_marginal_route(*std::exchange(state, std::nullopt), between_batches)
                                       : by_gibbs(std::exchange(state, std::nullopt), between_batches);
      if (!outcome.chains.given_up) return outcome;
      state = std::exchange(next_, std::nullopt);
    }
  }

 private:
  /// Empty if the marginal routes are open.
  [[nodiscard]] std::string obstacle() const {
    if (rank_ > kLargestLikelihoodRank)
      return fmt::format("{} directions are sampled, and it takes at most {}: give a smaller --basis-size", rank_,
                         kLargestLikelihoodRank);
    return plan_.route.factors > 0 ? "" : "the checkpoint is older than that route";
  }

  [[nodiscard]] bool may_choose() const { return settings_.route == Stepping::automatic && obstacle().empty(); }
  [[nodiscard]] double gibbs_work() const { return sweep_work(pace_.of(plan_.route.work), rank_); }
  /// What a marginal route may cost in the place of so much work on sweeps. Its step may turn out far shorter than the
  /// typical one, whereas interweaving makes the sweeps' cost dependable.
  [[nodiscard]] double marginal_allowance(double work) const {
    constexpr double kMargin = 2.5;
    return interweaving_period(prior_, source_.totals()) > 0 ? work / kMargin : work;
  }
  [[nodiscard]] bool streams() const { return source_.streams() && !processor_.on_gpu(); }
  [[nodiscard]] double marginal_work(bool surrogate) const {
    constexpr double kExpansions = 5;
    // The step shrinks with the fourth root of the dimension (Beskos et al., 2013).
    constexpr double kTypicalRank = 20;
    const double step = kTypicalStep * std::min(1.0, std::sqrt(kTypicalRank / rank_));
    return kTypicalDraws * costs_.draw(surrogate, step) + kExpansions * costs_.expansion;
  }

  /// The device, and so the costs, depend on the precision. A GPU that has failed leaves them as they were.
  void settle_precision(bool mixed) {
    if (!processor_.on_gpu()) return;
    processor_.settle_precision(mixed);
    pace_ = processor_.backend().pace(mixed);
    costs_ = {plan_.route.work, plan_.route.factors, prior_.hyper, rank_, pace_};
    if (job_) job_->costs = costs_;
  }

  const MarginalJob& marginal_job() {
    if (!job_) job_.emplace(MarginalJob{likelihood_.emplace(processor_, source_, control_), prior_, engine_, costs_});
    return *job_;
  }

  /// Nothing for Gibbs sweeps.
  std::optional<RunState> first_state() {
    const Population guess = first_guess(prior_);
    if (settings_.route == Stepping::surrogate || settings_.route == Stepping::hamiltonian) {
      if (!obstacle().empty()) reject("--route {} cannot be taken: {}", name_of(settings_.route), obstacle());
      std::optional<RunState> state = warm_up({guess}, INFINITY);
      if (!state)
        throw Error(fmt::format("--route {} did not find the posterior: try --route gibbs", name_of(settings_.route)));
      return state;
    }
    if (!may_choose()) return std::nullopt;
    const Budget budget(gibbs_work(), rank_, settings_.chains);
    const double draws =
        std::max<double>(budget.first_draws * settings_.chains, kEssTarget * expected_slowness(prior_));
    const double usual = gibbs_work() * (budget.warmup * settings_.chains + draws);
    constexpr double kNegligible = 6e9;  // under a second of a core, for which the sweeps give more draws
    const double cheapest = usual * std::min(1.0, sweep_work(plan_.route.work, rank_) / gibbs_work());
    const double allowed = marginal_allowance(usual);
    if (cheapest < kNegligible || allowed < std::min(marginal_work(true), marginal_work(false))) return std::nullopt;
    return warm_up({guess}, allowed / kTypicalDraws);
  }

  SamplingJob gibbs_job(const EngineSettings& settings, const RunLength& length) {
    SamplingJob job{statistics_on(processor_, source_), prior_, settings, names_, length, plan_.route.work};
    job.pace = pace_;
    job.source = &source_;
    return job;
  }

  /// From a brief run, which finds the posterior from anywhere.
  std::vector<Population> gibbs_sample() {
    constexpr int kDraws = 24;
    EngineSettings brief = engine_;
    brief.chains = 2;
    const SamplingJob job = gibbs_job(brief, {kDraws, 3 * kTuningPeriod, 1});
    const auto watch = [&](const RunState& /*state*/) {
      if (processes::total(control_.stop.stop_requested() || control_.enough.stop_requested()) > 0)
        throw Interrupted("interrupted");
    };
    return run_chains(processor_, job, begin_run(job), {watch}).kept;
  }

  std::optional<RunState> warm_up(std::vector<Population> sample, double most_work) {
    constexpr double kFewestLone = 200;
    WarmupSettings wanted{settings_.route, settings_.precision, {}, most_work};
    if (processor_.name() == "reference") {
      wanted.why_double = "the reference engine has no other";
    } else if (!streams()) {
      const double lone = processes::total(statistics_on(processor_, source_).lone.count);
      if (lone < (wanted.precision == Arithmetic::mixed ? 1 : kFewestLone))
        wanted.why_double = "too few curves have times of their own to gain from single precision";
    }
    if (sample.size() == 1 && !streams()) wanted.better_sample = [this] { return gibbs_sample(); };
    std::optional<WarmupResult> start = run_warmup(marginal_job(), std::move(sample), wanted);
    if (!start) return std::nullopt;
    settle_precision(start->mixed);
    RunState state =
        plan_run(marginal_rules(marginal_job(), start->adaptation, names_, settings_.length), rank_, settings_.chains);
    if (!settings_.length.burnin) {
      state.sweeps = state.warmup = state.burnin = start->sweeps;
      state.target += start->sweeps;
    }
    state.states = std::move(start->states);
    state.adaptation = std::move(start->adaptation);
    state.mixed = start->mixed;
    state.settled = !may_choose();
    return state;
  }

  void require_fitting(const RunState& state) const {
    if (!state.suits(settings_.chains, rank_, names_.size()) || (state.adaptation && !obstacle().empty()))
      reject("cannot resume: the checkpoint does not fit the model chosen now. Run without --resume to start again");
  }

  /// The work of one chain for an effective draw, as a run has shown it.
  [[nodiscard]] double effective_work(const Chains& chains, double draw_work) const {
    return draw_work * chains.draws * settings_.chains * chains.shortfall() / kEssTarget;
  }

  SamplerResult by_marginal_route(RunState state, const std::function<void(const RunState&)>& between_batches) {
    require_fitting(state);
    const Adaptation adaptation = state.adaptation.value_or(Adaptation());
    const PrecisionChoice precision{state.mixed, adaptation.precision_reason};
    // The run may have passed its check on another device. These are other draws than it had, so chance gets a margin.
    if (std::exchange(resumed_, false) && state.mixed && settings_.precision == Arithmetic::automatic)
      state.mixed = single_precision_deviation(marginal_job().likelihood, adaptation.sample) < 2 * kHarmlessDeviation;
    settle_precision(state.mixed);
    const auto gives_up = [&](const RunState& now, const Chains& chains) {
      constexpr double kSlowGibbs = 100;  // sweeps for an effective draw, if they have not been tried
      const double rival = now.rival_work > 0 ? now.rival_work : kSlowGibbs * gibbs_work();
      return settled_ = effective_work(chains, costs_.draw(adaptation.surrogate, adaptation.step)) > rival;
    };
    const std::string reason = adaptation.reason + (state.rival_work > 0 ? "; Gibbs sweeps mixed slowly" : "");
    return {run_marginal(marginal_job(), marginal_rules(marginal_job(), adaptation, names_, settings_.length),
                         std::move(state), {between_batches, gives_up, control_.enough}),
            precision, name_of(adaptation.surrogate ? Stepping::surrogate : Stepping::hamiltonian), reason};
  }

  SamplerResult by_gibbs(std::optional<RunState> state, const std::function<void(const RunState&)>& between_batches) {
    const SamplingJob trial = gibbs_job(engine_, settings_.length);
    const PrecisionChoice precision = choose_precision(processor_, trial, begin_run(trial), settings_.precision);
    resumed_ = false;
    if (state) state->mixed = state->mixed && precision.mixed;  // it may have passed its check on another device
    settle_precision(state ? state->mixed : precision.mixed);
    const SamplingJob job = gibbs_job(engine_, settings_.length);
    RunState fresh = begin_run(job);
    fresh.mixed = precision.mixed;
    fresh.settled = settled_ || !may_choose();
    if (state) require_fitting(*state);
    const auto gives_up = [&](RunState& now, const Chains& chains) {
      const double left = marginal_allowance(gibbs_work() * chains.draws * settings_.chains * (chains.shortfall() - 1));
      constexpr double kWorthTrying = 3e9;  // half a second of a core
      if (!may_choose() || left < std::max(kWorthTrying, marginal_work(false))) return false;
      constexpr std::size_t kPerChain = 12;
      std::vector<Population> sample;
      for (std::size_t k = 1; k <= kPerChain; ++k) {
        for (const std::vector<Population>& kept : now.kept) {
          if (!kept.empty()) sample.push_back(kept[(kept.size() - 1) * k / kPerChain]);
        }
      }
      next_ = warm_up(std::move(sample), left / kTypicalDraws);
      if (next_) next_->rival_work = effective_work(chains, gibbs_work());
      now.settled = true;
      return next_.has_value();
    };
    return {run_chains(processor_, job, std::move(state).value_or(std::move(fresh)),
                       {between_batches, gives_up, control_.enough}),
            precision, name_of(plan_.route.kind), plan_.route.reason};
  }

  Processor& processor_;
  CurveSource& source_;
  const Plan& plan_;
  const SamplingPrior& prior_;
  const SamplerSettings& settings_;
  const std::vector<std::string>& names_;
  const Control& control_;
  int rank_;
  EngineSettings engine_;
  Pace pace_;
  MarginalCosts costs_;
  std::optional<MarginalLikelihood> likelihood_;
  std::optional<MarginalJob> job_;
  std::optional<RunState> next_;  // where the route that follows begins
  bool resumed_ = false;          // whether the state at hand is a checkpoint's
  bool settled_ = false;          // whether the marginal routes have failed
};

}  // namespace

SamplerResult run_sampler(Processor& processor, CurveSource& source, const Plan& plan, const SamplerSettings& settings,
                          const Matrix& probes, const std::vector<std::string>& monitor_names,
                          std::optional<RunState> state, const std::function<void(const RunState&)>& between_batches,
                          const Control& control) {
  return RouteSelector(processor, source, plan, settings, probes, monitor_names, control)
      .run_sampler(std::move(state), between_batches);
}

}  // namespace bfda
