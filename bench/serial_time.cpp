// Preloaded into a program, it writes two numbers of seconds to the file that BFDA_SERIAL_TIME names: the CPU time of
// the main thread outside OpenMP's parallel regions, and the time that the run would take on 16 cores. For that, a
// region takes a sixteenth of its CPU time, or else what the main thread does alone before it joins the region's loop.
#include "serial_time.hpp"

#include <dlfcn.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cstdlib>
#include <ctime>
#include <fstream>

namespace {

constexpr double kCores = 16;

double seconds(clockid_t clock) {
  timespec time{};
  clock_gettime(clock, &time);
  return static_cast<double>(time.tv_sec) + 1e-9 * static_cast<double>(time.tv_nsec);
}

struct ThreadClock {
  double paused_at = -1, left_out = 0;

  [[nodiscard]] double now() const { return seconds(CLOCK_THREAD_CPUTIME_ID) - left_out; }
};

/// The main thread's, but for `left_out`.
struct Regions {
  bool inside = false;
  double start = 0, alone = 0;  // of the present one
  std::atomic<double> left_out = 0;
  double of_main_thread = 0, projected = 0;
};

ThreadClock& own_clock() {
  thread_local ThreadClock clock;
  return clock;
}

Regions& regions() {
  static Regions all;
  return all;
}

bool counts_regions() {
  return gettid() == getpid() && own_clock().paused_at < 0;
}

[[gnu::destructor]] void write_times() {
  const double serial = own_clock().now() - regions().of_main_thread;
  if (const char* path = std::getenv("BFDA_SERIAL_TIME"))
    std::ofstream(path) << serial << ' ' << serial + regions().projected;
}

}  // namespace

void bfda_set_clock_paused(bool paused) {
  ThreadClock& clock = own_clock();
  const double passed = paused ? 0 : clock.now() - clock.paused_at;
  clock.paused_at = paused ? clock.now() : -1;
  clock.left_out += passed;
  regions().left_out += passed;
}

// NOLINTBEGIN(readability-identifier-naming): libgomp's entry points
extern "C" [[gnu::visibility("default")]] void GOMP_parallel(void (*work)(void*), void* data, unsigned threads,
                                                             unsigned flags) {
  static const auto original = reinterpret_cast<decltype(&GOMP_parallel)>(dlsym(RTLD_NEXT, "GOMP_parallel"));
  Regions& all = regions();
  if (!counts_regions() || all.inside) return original(work, data, threads, flags);
  const double before = seconds(CLOCK_PROCESS_CPUTIME_ID) - all.left_out;
  all.inside = true;
  all.start = own_clock().now();
  all.alone = 0;
  original(work, data, threads, flags);
  all.inside = false;
  all.of_main_thread += own_clock().now() - all.start;
  all.projected += std::max(all.alone, (seconds(CLOCK_PROCESS_CPUTIME_ID) - all.left_out - before) / kCores);
}

using Count = unsigned long long;

extern "C" [[gnu::visibility("default")]] bool GOMP_loop_ull_nonmonotonic_dynamic_start(bool up, Count first, Count end,
                                                                                        Count step, Count chunk,
                                                                                        Count* own_first,
                                                                                        Count* own_end) {
  static const auto original = reinterpret_cast<decltype(&GOMP_loop_ull_nonmonotonic_dynamic_start)>(
      dlsym(RTLD_NEXT, "GOMP_loop_ull_nonmonotonic_dynamic_start"));
  if (counts_regions()) regions().alone = own_clock().now() - regions().start;
  return original(up, first, end, step, chunk, own_first, own_end);
}
// NOLINTEND(readability-identifier-naming)
