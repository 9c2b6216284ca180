// Small tools for long computations.
#pragma once

#include <bfda/control.hpp>
#include <bfda/errors.hpp>
#include <chrono>

namespace bfda {

/// Safe on any thread.
inline void check_stop(const Control& control) {
  if (control.stop.stop_requested()) throw Interrupted("interrupted");
}

/// Only on the caller's thread.
inline void report(const Control& control, std::string_view phase, double done = 0, double total = 0) {
  if (control.progress) control.progress({phase, done, total});
  check_stop(control);
}

class Stopwatch {
 public:
  [[nodiscard]] double seconds() const { return std::chrono::duration<double>(Clock::now() - start_).count(); }
  /// The seconds since the start, which then moves to now.
  double lap() {
    const double elapsed = seconds();
    start_ = Clock::now();
    return elapsed;
  }

 private:
  using Clock = std::chrono::steady_clock;
  Clock::time_point start_ = Clock::now();
};

}  // namespace bfda
