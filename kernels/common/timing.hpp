#pragma once

#include <algorithm>
#include <chrono>

namespace bfda {

/// Calls per second of `work`: the best of those that fit in the time, since a shared machine only ever slows one.
template <class Work>
double best_rate(double seconds, const Work& work) {
  using Clock = std::chrono::steady_clock;
  double best = 0;
  for (int calls = 0; seconds > 0 || calls < 2; ++calls) {
    const Clock::time_point start = Clock::now();
    work();
    const double taken = std::chrono::duration<double>(Clock::now() - start).count();
    best = std::max(best, 1 / taken);
    seconds -= taken;
  }
  return best;
}

}  // namespace bfda
