#include "sampler/sampler.hpp"

#include "common/parallel.hpp"
#include "core/limits.hpp"
#include "core/run.hpp"
#include "sampler/diagnostics.hpp"

namespace bfda {
namespace {

constexpr int kTuningPeriod = 25;     // sweeps: with four chains, enough to judge a move's acceptance rate
constexpr double kLeastGrowth = 1.3;  // of a run that has not converged: smaller steps would stop on a lucky diagnostic
constexpr double kMostGrowth = 2.5;   // a short run's diagnostics are too noisy to be followed further
constexpr int kDrawsPerBurnin = 5;    // a chain that needs long also forgot its start slowly

/// As many as `work` pays for, within bounds.
struct Allowance {
  double work;
  int least, most;
};
constexpr Allowance kWarmup{5e9, 100, 300};         // a second of a core; four to twelve rounds of tuning
constexpr Allowance kFirstDraws{5e9, 250, 1000};    // fewer could not show the target's effective sample size
constexpr Allowance kMostDraws{5e11, 500, 50'000};  // minutes of a core, after which a warning serves better
constexpr Allowance kBatch{2e9, 1, 500};            // of all chains: a stop or a checkpoint waits for at most that
constexpr Allowance kKept{3e7, 64, 2000};           // entries of all kept populations: 240 MB, yet enough for quantiles
constexpr double kSweepOverhead = 1e5;              // what the scalar draws and the calls cost, in multiply-adds

/// Lengths that follow from the size of the job alone, so that they are the same on every machine.
struct Budget {
  int warmup, first_draws, most_draws, batch, kept_per_chain;

  explicit Budget(const SamplingJob& job) {
    const double rank = job.curves.rank;
    const int chains = job.settings.chains;
    // A sweep is about two passes and the population step.
    const double sweep_work = 2 * job.work + 2 * rank * rank * rank + kSweepOverhead;
    const auto count = [](const Allowance& allowance, double each) {
      return static_cast<int>(std::clamp<double>(allowance.work / each, allowance.least, allowance.most));
    };
    warmup = round_up(count(kWarmup, sweep_work), kTuningPeriod);
    first_draws = count(kFirstDraws, sweep_work);
    most_draws = count(kMostDraws, sweep_work);
    batch = count(kBatch, sweep_work * chains);
    kept_per_chain = std::max(1, count(kKept, rank * rank) / chains);
  }
};

class Run {
 public:
  Run(const Backend& backend, const SamplingJob& job, RunState state)
      : backend_(backend), job_(job), budget_(job), state_(std::move(state)) {
    start_engine();
  }

  Chains finish(const std::function<void(const RunState&)>& between_batches) {
    Chains chains;
    for (;;) {
      while (state_.sweeps < state_.target) {
        between_batches(state_);
        const Stopwatch watch;
        run_batch();
        chains.seconds += watch.seconds();
      }
      assess(chains);
      if (job_.length.draws || has_converged(chains.diagnostics) || chains.draws >= budget_.most_draws) break;
      extend(chains);
    }
    between_batches(state_);
    for (std::vector<Population>& kept : state_.kept)
      std::move(kept.begin(), kept.end(), std::back_inserter(chains.kept));
    chains.mixed = state_.mixed;
    return chains;
  }

 private:
  void start_engine() {
    EngineSettings settings = job_.settings;
    settings.mixed = state_.mixed;
    engine_.reset();
    engine_ = backend_.engine(job_.curves, settings);
    for (int chain = 0; chain < settings.chains; ++chain) engine_->set_state(chain, state_.states[chain]);
    engine_->set_moves(state_.plan.moves);
  }

  [[nodiscard]] bool keeps(int index, int stride) const { return (index - state_.warmup) % stride == 0; }

  std::vector<ChainRecord> advance(int end) {
    const auto advance_some = [&](ChainRange range) {
      for (int index = state_.sweeps; index < end; ++index) {
        sweep(*engine_, state_.plan, range, index);
        if (index >= state_.burnin) engine_->record(range, keeps(index, state_.stride));
      }
    };
    if (engine_->steps_chains_apart()) {
      parallel_for(job_.settings.chains, [&](std::size_t chain) { advance_some({static_cast<int>(chain), 1}); });
    } else {
      advance_some({0, job_.settings.chains});
    }
    return engine_->collect();
  }

  void run_batch() {
    int end = std::min(state_.target, state_.sweeps + budget_.batch);
    const bool warming = state_.sweeps < state_.warmup;
    if (warming) end = std::min({end, state_.warmup, round_up(state_.sweeps + 1, kTuningPeriod)});
    std::vector<ChainRecord> records;
    try {
      records = advance(end);
    } catch (const FactorisationError&) {
      if (!state_.mixed) throw;
      state_.mixed = false;
      start_engine();
      records = advance(end);
    }
    for (int chain = 0; chain < job_.settings.chains; ++chain) {
      ChainRecord& record = records[chain];
      state_.states[chain] = engine_->state(chain);
      state_.monitors[chain].insert(state_.monitors[chain].end(), record.monitors.begin(), record.monitors.end());
      std::move(record.kept.begin(), record.kept.end(), std::back_inserter(state_.kept[chain]));
      for (std::size_t m = 0; m < record.accepted.size(); ++m) state_.accepted[m] += record.accepted[m];
    }
    for (; state_.sweeps < end; ++state_.sweeps) {
      for (int slot = 0; slot < state_.plan.per_sweep(); ++slot) {
        state_.tried[state_.plan.move_in(state_.sweeps, slot)] += job_.settings.chains;
      }
    }
    if (warming && end % kTuningPeriod == 0) retune();
  }

  void retune() {
    state_.plan.tune(state_.accepted, state_.tried);
    state_.plan.aim(job_.prior, job_.curves.totals, state_.states);
    state_.accepted.assign(state_.plan.moves.size(), 0);
    state_.tried = state_.accepted;
    engine_->set_moves(state_.plan.moves);
  }

  void assess(Chains& chains) const {
    const std::size_t quantities = job_.monitor_names.size();
    chains.burnin = state_.burnin;
    chains.draws = state_.sweeps - state_.burnin;
    chains.monitors.resize(quantities);
    chains.diagnostics.resize(quantities);
    parallel_for(quantities, [&](std::size_t q) {
      chains.monitors[q] = Matrix::NullaryExpr(chains.draws, job_.settings.chains, [&](Index draw, Index chain) {
        return state_.monitors[chain][draw * quantities + q];
      });
      if (!chains.monitors[q].allFinite()) throw FactorisationError();
      chains.diagnostics[q] = diagnose(job_.monitor_names[q], chains.monitors[q]);
    });
  }

  /// Aims at the length that the diagnostics suggest, and drops what the longer run need not keep.
  void extend(const Chains& chains) {
    double growth = kLeastGrowth;
    for (const Diagnostic& row : chains.diagnostics) {
      growth =
          std::max({growth, kEssTarget / std::min(row.ess_bulk, row.ess_tail), (row.rhat - 1) / (kRhatTarget - 1)});
    }
    const int draws = std::min(budget_.most_draws, static_cast<int>(chains.draws * std::min(growth, kMostGrowth)));
    const int burnin =
        job_.length.burnin ? state_.burnin : std::max(state_.burnin, std::min(draws / kDrawsPerBurnin, state_.sweeps));
    int stride = state_.stride;
    while (!job_.length.residual_thin && draws / stride > budget_.kept_per_chain) stride *= 2;
    for (int chain = 0; chain < job_.settings.chains; ++chain) {
      std::vector<double>& monitors = state_.monitors[chain];
      monitors.erase(monitors.begin(), monitors.begin() + (burnin - state_.burnin) * std::ssize(job_.monitor_names));
      std::vector<Population> kept;
      auto population = state_.kept[chain].begin();
      for (int index = state_.burnin; index < state_.sweeps; ++index) {
        if (!keeps(index, state_.stride)) continue;
        if (index >= burnin && keeps(index, stride)) kept.push_back(std::move(*population));
        ++population;
      }
      state_.kept[chain] = std::move(kept);
    }
    state_.burnin = burnin;
    state_.stride = stride;
    state_.target = burnin + draws;
  }

  const Backend& backend_;
  const SamplingJob& job_;
  Budget budget_;
  RunState state_;
  std::unique_ptr<Engine> engine_;
};

}  // namespace

void sweep(Engine& engine, const MovePlan& plan, ChainRange chains, std::uint32_t index) {
  engine.draw_curves(chains, index);
  for (int slot = 0; slot < plan.per_sweep(); ++slot) engine.try_move(chains, index, plan.move_in(index, slot));
  engine.draw_population(chains, index);
}

bool has_converged(const std::vector<Diagnostic>& diagnostics) {
  return std::all_of(diagnostics.begin(), diagnostics.end(), [](const Diagnostic& row) {
    return row.rhat <= kRhatTarget && std::min(row.ess_bulk, row.ess_tail) >= kEssTarget;
  });
}

RunState begin_run(const SamplingJob& job) {
  const Budget budget(job);
  const int chains = job.settings.chains;
  const int draws = job.length.draws.value_or(std::max(budget.first_draws, job.length.residual_thin.value_or(1)));
  RunState state;
  state.warmup = state.burnin = job.length.burnin.value_or(budget.warmup);
  state.target = state.burnin + draws;
  state.stride = job.length.residual_thin.value_or(divide_up(draws, budget.kept_per_chain));

  constexpr double kCopies = 3;    // of the kept draws and the monitors: the run's, a checkpoint's and the file's
  constexpr double kScratch = 12;  // K x K matrices that an engine holds for a chain
  const double matrices = kCopies * draws / state.stride + kScratch;
  const double monitors = (kCopies + 1) * draws * static_cast<double>(job.monitor_names.size());  // and a sorted one
  require_memory(sizeof(double) * (matrices * job.curves.rank * job.curves.rank + monitors) * chains, "the chains",
                 "ask for fewer --draws or --chains, or a larger --residual-thin");

  for (int chain = 0; chain < chains; ++chain) {
    state.states.push_back(start_population(job.prior, job.curves.totals, job.settings.seed, chain));
  }
  state.plan.aim(job.prior, job.curves.totals, state.states);
  state.accepted.resize(state.plan.moves.size());
  state.tried = state.accepted;
  state.monitors.resize(chains);
  state.kept.resize(chains);
  return state;
}

Chains run_chains(const Backend& backend, const SamplingJob& job, RunState state,
                  const std::function<void(const RunState&)>& between_batches) {
  return Run(backend, job, std::move(state)).finish(between_batches);
}

}  // namespace bfda
