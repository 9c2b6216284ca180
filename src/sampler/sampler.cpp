#include "sampler/sampler.hpp"

#include "common/parallel.hpp"

namespace bfda {
namespace {

RunRules gibbs_rules(const SamplingJob& job) {
  return {job.monitor_names, job.length, {sweep_work(job.work, job.curves.rank), job.curves.rank, job.settings.chains}};
}

class GibbsSweeps {
 public:
  GibbsSweeps(const Backend& backend, const SamplingJob& job) : backend_(backend), job_(job) {}

  void advance(RunState& state, int end) {
    if (!engine_) start_engine(state);
    const bool warming = state.sweeps < state.warmup;
    if (warming) end = std::min({end, state.warmup, round_up(state.sweeps + 1, kTuningPeriod)});
    std::vector<ChainRecord> records;
    try {
      records = sweep_to(end, state);
    } catch (const FactorisationError&) {
      if (!state.mixed) throw;
      state.mixed = false;
      start_engine(state);
      records = sweep_to(end, state);
    }
    for (int chain = 0; chain < job_.settings.chains; ++chain) {
      ChainRecord& record = records[chain];
      state.states[chain] = engine_->state(chain);
      state.monitors[chain].insert(state.monitors[chain].end(), record.monitors.begin(), record.monitors.end());
      std::move(record.kept.begin(), record.kept.end(), std::back_inserter(state.kept[chain]));
      for (std::size_t m = 0; m < record.accepted.size(); ++m) state.accepted[m] += record.accepted[m];
    }
    for (; state.sweeps < end; ++state.sweeps) {
      for (int slot = 0; slot < state.plan.per_sweep(); ++slot) {
        state.tried[state.plan.move_in(state.sweeps, slot)] += job_.settings.chains;
      }
    }
    if (warming && end % kTuningPeriod == 0) retune(state);
  }

 private:
  void start_engine(const RunState& state) {
    EngineSettings settings = job_.settings;
    settings.mixed = state.mixed;
    engine_.reset();
    engine_ = backend_.engine(job_.curves, settings);
    for (int chain = 0; chain < settings.chains; ++chain) engine_->set_state(chain, state.states[chain]);
    engine_->set_moves(state.plan.moves);
  }

  std::vector<ChainRecord> sweep_to(int end, const RunState& state) {
    const auto advance_some = [&](ChainRange range) {
      for (int index = state.sweeps; index < end; ++index) {
        sweep(*engine_, state.plan, range, index);
        if (index >= state.burnin) engine_->record(range, state.keeps(index));
      }
    };
    if (engine_->steps_chains_apart()) {
      parallel_for(job_.settings.chains, [&](std::size_t chain) { advance_some({static_cast<int>(chain), 1}); });
    } else {
      advance_some({0, job_.settings.chains});
    }
    return engine_->collect();
  }

  void retune(RunState& state) {
    state.plan.tune(state.accepted, state.tried);
    state.plan.aim(job_.prior, job_.curves.totals, state.states);
    state.accepted.assign(state.plan.moves.size(), 0);
    state.tried = state.accepted;
    engine_->set_moves(state.plan.moves);
  }

  const Backend& backend_;
  const SamplingJob& job_;
  std::unique_ptr<Engine> engine_;
};

}  // namespace

double sweep_work(double pass_work, double rank) {
  constexpr double kSweepOverhead = 1e5;  // what the scalar draws and the calls cost
  return 2 * pass_work + 2 * rank * rank * rank + kSweepOverhead;
}

void sweep(Engine& engine, const MovePlan& plan, ChainRange chains, std::uint32_t index) {
  engine.draw_curves(chains, index);
  for (int slot = 0; slot < plan.per_sweep(); ++slot) engine.try_move(chains, index, plan.move_in(index, slot));
  engine.draw_population(chains, index);
}

RunState begin_run(const SamplingJob& job) {
  RunState state = plan_run(gibbs_rules(job), job.curves.rank, job.settings.chains);
  for (int chain = 0; chain < job.settings.chains; ++chain)
    state.states.push_back(start_population(job.prior, job.curves.totals, job.settings.seed, chain));
  state.plan.aim(job.prior, job.curves.totals, state.states);
  state.accepted.resize(state.plan.moves.size());
  state.tried = state.accepted;
  return state;
}

Chains run_chains(const Backend& backend, const SamplingJob& job, RunState state, const RunHooks& hooks) {
  GibbsSweeps sweeps(backend, job);
  return run_batches(
      std::move(state), gibbs_rules(job), [&](RunState& now, int end) { sweeps.advance(now, end); }, hooks);
}

}  // namespace bfda
