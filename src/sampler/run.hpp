// The loop that every route shares: batches of draws, until the diagnostics are met.
#pragma once

#include <stop_token>

#include "sampler/moves.hpp"

namespace bfda {

class QuadraticSurrogate;

/// What a route on the marginal posterior fixes in its burn-in.
struct Adaptation {
  bool surrogate = false;          // whether trajectories follow the surrogate, not the exact likelihood
  std::vector<Population> sample;  // roughly from the posterior: the likelihood is expanded around its mean
  double step = 0;                 // of the integrator
  std::string reason, precision_reason;
  std::shared_ptr<const QuadraticSurrogate> expansion;  // follows from the sample, and is not stored
};

/// All that the future of a run depends on, at the end of a batch of sweeps.
struct RunState {
  int sweeps = 0;  // done
  int warmup = 0;  // moves are tuned, and nothing is recorded, before this sweep
  int burnin = 0;  // at least `warmup`: an automatic run discards more as it grows
  int target = 0;  // the sweep at which to stop, or to look at the diagnostics
  int stride = 1;  // populations are kept at the sweeps that are this far apart, counted from `warmup`
  bool mixed = false;
  int divergences = 0;
  std::vector<Population> states;
  std::vector<Matrix> coefficients;  // with subjects, per chain: see SubjectState
  MovePlan plan;
  std::vector<double> accepted;  // per move, since the last tuning
  std::vector<double> tried;
  std::vector<std::vector<double>> monitors;  // per chain, from `burnin` on: see ChainRecord
  std::vector<std::vector<Population>> kept;  // per chain, from `burnin` on
  std::optional<Adaptation> adaptation;       // without one, the sweeps are Gibbs's
  bool settled = false;                       // whether the route may no longer change
  double rival_work = 0;                      // for an effective draw by Gibbs sweeps, if those were given up

  [[nodiscard]] bool keeps(int sweep) const { return sweep >= burnin && (sweep - warmup) % stride == 0; }

  /// Whether a state that was read from a file has this shape, and agrees with itself.
  [[nodiscard]] bool suits(int chains, int rank, std::size_t quantities) const {
    if (std::ssize(states) != chains || std::ssize(states[0].mean) != rank || stride < 1 || warmup > burnin ||
        burnin + 4 > target || sweeps > target || plan.per_sweep() > std::ssize(plan.moves))
      return false;
    const int end = std::max(sweeps, burnin);
    const int count = divide_up(end - warmup, stride) - divide_up(burnin - warmup, stride);
    return std::ranges::all_of(monitors, [&](const auto& own) { return own.size() == (end - burnin) * quantities; }) &&
           std::ranges::all_of(kept, [&](const auto& own) { return std::ssize(own) == count; });
  }
};

/// Per chain. What is left empty follows from the job and its diagnostics.
struct RunLength {
  std::optional<int> draws, burnin, residual_thin;
};

struct Chains {
  int draws = 0;
  int burnin = 0;
  std::vector<Matrix> monitors;  // per quantity: draws x chains
  std::vector<Population> kept;  // thinned, chain after chain
  std::vector<Diagnostic> diagnostics;
  bool mixed = false;  // false too after falling back to double precision
  bool given_up = false;
  int divergences = 0;

  /// How many times as long the run should be, by its diagnostics.
  [[nodiscard]] double shortfall() const;
};

/// Lengths that follow from the size of the job alone, so that they are the same on every machine.
struct Budget {
  int warmup, first_draws, most_draws, batch, kept_per_chain;
  bool forgets_slowly = true;  // then a run that grows discards more

  /// `sweep_work` is in multiply-adds, for one chain.
  Budget(double sweep_work, int rank, int chains);
};

constexpr int kTuningPeriod = 25;  // sweeps: with four chains, enough to judge a move's acceptance rate

struct RunRules {
  std::vector<std::string> monitor_names;
  RunLength length;
  Budget budget;
};

struct RunHooks {
  /// Sees each state from which the run could be continued to the very same end, the last too.
  std::function<void(const RunState&)> between_batches;
  /// If set, it is asked before a run grows whether to end it for another route.
  std::function<bool(RunState&, const Chains&)> gives_up;
  /// Ends the run with the draws that it has.
  std::stop_token enough;
};

/// A run before its first sweep, but for its states. Throws InputError if its draws would not fit in memory.
RunState plan_run(const RunRules& rules, int rank, int chains);

/// Runs for the given length, or else until the diagnostics meet their targets or the cap is reached.
/// `advance(state, end)` takes the chains on, to the sweep `end` at most.
Chains run_batches(RunState state, const RunRules& rules, const std::function<void(RunState&, int)>& advance,
                   const RunHooks& hooks);

bool has_converged(const std::vector<Diagnostic>& diagnostics);

}  // namespace bfda
