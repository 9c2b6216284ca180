#include "sampler/sampler.hpp"

#include <utility>

#include "common/parallel.hpp"

namespace bfda {
namespace {

RunRules gibbs_rules(const SamplingJob& job) {
  return {job.monitor_names,
          job.length,
          {sweep_work(job.pace.of(job.work), job.curves.rank), job.curves.rank, job.settings.chains}};
}

class GibbsSweeps {
 public:
  GibbsSweeps(Processor& processor, const SamplingJob& job) : processor_(processor), job_(job) {}

  void advance(RunState& state, int end) {
    const bool warming = state.sweeps < state.warmup;
    if (warming) end = std::min({end, state.warmup, round_up(state.sweeps + 1, kTuningPeriod)});
    std::vector<ChainRecord> records;
    std::vector<Population> reached(state.states.size());
    processor_.together([&](const Backend& backend) {
      if (&backend != std::exchange(backend_, &backend)) start_engine(state);
      try {
        records = sweep_to(end, state);
      } catch (const FactorisationError&) {
        if (!state.mixed) throw;
        state.mixed = false;
        start_engine(state);
        records = sweep_to(end, state);
      }
      for (int chain = 0; chain < job_.settings.chains; ++chain) reached[chain] = engine_->state(chain);
    });
    state.states = std::move(reached);
    for (int chain = 0; chain < job_.settings.chains; ++chain) {
      ChainRecord& record = records[chain];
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
    settings.mixed = state.mixed && !processor_.has_left_gpu();
    engine_.reset();
    settings.batch = gibbs_rules(job_).budget.batch;
    engine_ = job_.engine(processor_, settings);
    for (int chain = 0; chain < settings.chains; ++chain) engine_->set_state(chain, state.states[chain]);
    has_moves_ = false;
  }

  std::vector<ChainRecord> sweep_to(int end, const RunState& state) {
    if (!std::exchange(has_moves_, true)) engine_->set_moves(state.plan.moves);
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
    has_moves_ = false;
  }

  Processor& processor_;
  const Backend* backend_ = nullptr;  // of the engine
  const SamplingJob& job_;
  std::unique_ptr<Engine> engine_;
  bool has_moves_ = false;
};

}  // namespace

std::unique_ptr<Engine> SamplingJob::engine(Processor& processor, EngineSettings chosen) const {
  if (chosen.combine) {
    chosen.combine = [&processor, combine = chosen.combine](std::span<double> sums) {
      processor.agree();
      combine(sums);
    };
  }
  return processor.backend().engine(curves.on_device && !processor.on_gpu() ? source->whole() : curves, chosen);
}

double sweep_work(double pass_work, double rank) {
  constexpr double kSweepOverhead = 1e5;  // what the scalar draws and the calls cost
  return 2 * pass_work + 2 * rank * rank * rank + kSweepOverhead;
}

void sweep(Engine& engine, const MovePlan& plan, ChainRange chains, std::uint32_t index) {
  engine.draw_curves(chains, index);
  for (int slot = 0; slot < plan.per_sweep(); ++slot) engine.try_move(chains, index, plan.move_in(index, slot));
  engine.draw_population(chains, index);
  if (plan.interweaving_period > 0 && index % plan.interweaving_period == 0) engine.interweave(chains, index);
}

RunState begin_run(const SamplingJob& job) {
  RunState state = plan_run(gibbs_rules(job), job.curves.rank, job.settings.chains);
  for (int chain = 0; chain < job.settings.chains; ++chain)
    state.states.push_back(start_population(job.prior, job.curves.totals, job.settings.seed, chain));
  state.plan.aim(job.prior, job.curves.totals, state.states);
  state.plan.interweaving_period = interweaving_period(job.prior, job.curves.totals);
  state.accepted.resize(state.plan.moves.size());
  state.tried = state.accepted;
  return state;
}

Chains run_chains(Processor& processor, const SamplingJob& job, RunState state, const RunHooks& hooks) {
  GibbsSweeps sweeps(processor, job);
  return run_batches(
      std::move(state), gibbs_rules(job), [&](RunState& now, int end) { sweeps.advance(now, end); }, hooks);
}

}  // namespace bfda
