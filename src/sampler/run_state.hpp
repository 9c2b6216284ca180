#pragma once

#include "sampler/moves.hpp"

namespace bfda {

/// All that the future of a run depends on, at the end of a batch of sweeps.
struct RunState {
  int sweeps = 0;  // done
  int warmup = 0;  // moves are tuned, and nothing is recorded, before this sweep
  int burnin = 0;  // at least `warmup`: an automatic run discards more as it grows
  int target = 0;  // the sweep at which to stop, or to look at the diagnostics
  int stride = 1;  // populations are kept at the sweeps that are this far apart, counted from `warmup`
  bool mixed = false;
  std::vector<Population> states;
  MovePlan plan;
  std::vector<double> accepted;  // per move, since the last tuning
  std::vector<double> tried;
  std::vector<std::vector<double>> monitors;  // per chain, from `burnin` on: see ChainRecord
  std::vector<std::vector<Population>> kept;  // per chain, from `burnin` on
};

}  // namespace bfda
