#include "sampler/run.hpp"

#include "common/parallel.hpp"
#include "core/limits.hpp"
#include "core/run.hpp"
#include "sampler/diagnostics.hpp"

namespace bfda {
namespace {

constexpr double kLeastGrowth = 1.3;  // of a run that has not converged: smaller steps would stop on a lucky diagnostic
constexpr double kMostGrowth = 2.5;   // a short run's diagnostics are too noisy to be followed further
constexpr double kSlowMixing = 2;     // a shortfall that repays dearer sweeps
constexpr int kDrawsPerBurnin = 5;    // a chain that needs long also forgot its start slowly
constexpr int kFewestDraws = 10;      // for the diagnostics

/// As many as `work` pays for, within bounds.
struct Allowance {
  double work;
  int least, most;
};
constexpr Allowance kWarmup{3e7, 100, 300};         // four to twelve rounds of tuning
constexpr Allowance kFirstDraws{2e9, 250, 500};     // fewer could not show the target's effective sample size
constexpr Allowance kFreeDraws{1.5e8, 0, 1000};     // more, while all chains take under a twentieth of a second
constexpr Allowance kMostDraws{5e11, 500, 50'000};  // minutes of a core, after which a warning serves better
constexpr Allowance kBatch{2e9, 1, 500};            // of all chains: a stop or a checkpoint waits for at most that
constexpr Allowance kKept{3e7, 64, 2000};           // entries of all kept populations: 240 MB, yet enough for quantiles

Chains assess(const RunState& state, const std::vector<std::string>& names) {
  Chains chains{state.sweeps - state.burnin, state.burnin, std::vector<Matrix>(names.size())};
  chains.diagnostics.resize(names.size());
  parallel_for(names.size(), [&](std::size_t q) {
    chains.monitors[q] = Matrix::NullaryExpr(chains.draws, std::ssize(state.states), [&](Index draw, Index chain) {
      return state.monitors[chain][draw * names.size() + q];
    });
    if (!chains.monitors[q].allFinite()) throw FactorisationError();
    chains.diagnostics[q] = diagnose(names[q], chains.monitors[q]);
  });
  return chains;
}

/// Aims at the length that the diagnostics suggest, and drops what the longer run need not keep.
void extend(const Chains& chains, const RunRules& rules, RunState& state) {
  const Budget& budget = rules.budget;
  const int draws = std::min(
      budget.most_draws, static_cast<int>(chains.draws * std::clamp(chains.shortfall(), kLeastGrowth, kMostGrowth)));
  const int burnin = rules.length.burnin || !budget.forgets_slowly
                         ? state.burnin
                         : std::max(state.burnin, std::min(draws / kDrawsPerBurnin, state.sweeps));
  int stride = state.stride;
  while (!rules.length.residual_thin && draws / stride > budget.kept_per_chain) stride *= 2;
  for (std::size_t chain = 0; chain < state.states.size(); ++chain) {
    std::vector<double>& monitors = state.monitors[chain];
    monitors.erase(monitors.begin(), monitors.begin() + (burnin - state.burnin) * std::ssize(rules.monitor_names));
    std::vector<Population> kept;
    auto population = state.kept[chain].begin();
    for (int index = state.burnin; index < state.sweeps; ++index) {
      if (!state.keeps(index)) continue;
      if (index >= burnin && (index - state.warmup) % stride == 0) kept.push_back(std::move(*population));
      ++population;
    }
    state.kept[chain] = std::move(kept);
  }
  state.burnin = burnin;
  state.stride = stride;
  state.target = burnin + draws;
}

}  // namespace

double Chains::shortfall() const {
  double growth = 0;
  for (const Diagnostic& row : diagnostics)
    growth = std::max({growth, kEssTarget / std::min(row.ess_bulk, row.ess_tail), (row.rhat - 1) / (kRhatTarget - 1)});
  return growth;
}

Budget::Budget(double sweep_work, int rank, int chains) {
  const auto count = [](const Allowance& allowance, double each) {
    return static_cast<int>(std::clamp<double>(allowance.work / each, allowance.least, allowance.most));
  };
  warmup = round_up(count(kWarmup, sweep_work), kTuningPeriod);
  first_draws = std::max(count(kFirstDraws, sweep_work), count(kFreeDraws, sweep_work));
  most_draws = count(kMostDraws, sweep_work);
  batch = count(kBatch, sweep_work * chains);
  kept_per_chain = std::max(1, count(kKept, rank * rank) / chains);
}

bool has_converged(const std::vector<Diagnostic>& diagnostics) {
  return std::all_of(diagnostics.begin(), diagnostics.end(), [](const Diagnostic& row) {
    return row.rhat <= kRhatTarget && std::min(row.ess_bulk, row.ess_tail) >= kEssTarget;
  });
}

RunState plan_run(const RunRules& rules, int rank, int chains) {
  const auto& [names, length, budget] = rules;
  const int draws = length.draws.value_or(std::max(budget.first_draws, length.residual_thin.value_or(1)));
  RunState state;
  state.warmup = state.burnin = length.burnin.value_or(budget.warmup);
  state.target = state.burnin + draws;
  state.stride = length.residual_thin.value_or(divide_up(draws, budget.kept_per_chain));

  constexpr double kCopies = 3;    // of the kept draws and the monitors: the run's, a checkpoint's and the file's
  constexpr double kScratch = 12;  // K x K matrices that an engine holds for a chain
  const double matrices = kCopies * draws / state.stride + kScratch;
  const double monitors = (kCopies + 1) * draws * static_cast<double>(names.size());  // and a sorted one
  require_memory(sizeof(double) * (matrices * rank * rank + monitors) * chains, "the chains",
                 "ask for fewer --draws or --chains, or a larger --residual-thin");
  state.monitors.resize(chains);
  state.kept.resize(chains);

  return state;
}

Chains run_batches(RunState state, const RunRules& rules, const std::function<void(RunState&, int)>& advance,
                   const RunHooks& hooks) {
  Chains chains;
  for (bool cut_short = false;;) {
    while (state.sweeps < state.target) {
      hooks.between_batches(state);
      cut_short = hooks.enough.stop_requested();
      if (cut_short) break;
      try {
        advance(state, std::min(state.target, state.sweeps + rules.budget.batch));
      } catch (const Interrupted&) {
        hooks.between_batches(state);
        throw;
      }
    }
    if (cut_short && (state.sweeps < state.burnin + kFewestDraws || state.kept[0].size() < 2))
      throw Interrupted("interrupted");
    chains = assess(state, rules.monitor_names);
    if (cut_short || rules.length.draws || has_converged(chains.diagnostics)) break;
    const bool will_mix_better = chains.shortfall() > kSlowMixing && state.plan.interweave_oftener();
    if (!will_mix_better && hooks.gives_up && !state.settled && hooks.gives_up(state, chains))
      return {.given_up = true};
    if (chains.draws >= rules.budget.most_draws) break;
    extend(chains, rules, state);
  }
  hooks.between_batches(state);
  for (std::vector<Population>& kept : state.kept) std::ranges::move(kept, std::back_inserter(chains.kept));
  chains.mixed = state.mixed;
  chains.divergences = state.divergences;
  return chains;
}

}  // namespace bfda
