// Preloaded into a program, it writes the CPU seconds that the main thread spent outside OpenMP's parallel regions to
// the file that BFDA_SERIAL_TIME names.
#include <dlfcn.h>
#include <unistd.h>

#include <cstdlib>
#include <ctime>
#include <fstream>

namespace {

double thread_seconds() {
  timespec time{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
  return static_cast<double>(time.tv_sec) + 1e-9 * static_cast<double>(time.tv_nsec);
}

double& parallel_seconds() {
  static double seconds = 0;
  return seconds;
}

[[gnu::destructor]] void write_serial_time() {
  if (const char* path = std::getenv("BFDA_SERIAL_TIME")) std::ofstream(path) << thread_seconds() - parallel_seconds();
}

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming): libgomp's entry point
extern "C" [[gnu::visibility("default")]] void GOMP_parallel(void (*work)(void*), void* data, unsigned threads,
                                                             unsigned flags) {
  static const auto original = reinterpret_cast<decltype(&GOMP_parallel)>(dlsym(RTLD_NEXT, "GOMP_parallel"));
  const double start = thread_seconds();
  original(work, data, threads, flags);
  if (gettid() == getpid()) parallel_seconds() += thread_seconds() - start;
}
