#pragma once

#include <omp.h>

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <exception>
#include <vector>

namespace bfda {

/// Calls `work(index)` for each index below `count`, on the current OpenMP team size, and serially when nested.
/// Rethrows the exception of the lowest index that failed, so that errors do not depend on the thread count.
template <class Work>
void parallel_for(std::size_t count, const Work& work) {
  if (count < 2 || omp_in_parallel() != 0 || omp_get_max_threads() == 1) {
    for (std::size_t index = 0; index < count; ++index) work(index);
    return;
  }
  std::exception_ptr failure;
  std::atomic<std::size_t> first_failed = count;
#pragma omp parallel for schedule(dynamic)
  for (std::size_t index = 0; index < count; ++index) {
    if (index > first_failed.load(std::memory_order_relaxed)) continue;
    try {
      work(index);
    } catch (...) {
#pragma omp critical(bfda_failure)
      if (index < first_failed) {
        first_failed = index;
        failure = std::current_exception();
      }
    }
  }
  if (failure) std::rethrow_exception(failure);
}

/// Calls `work(first, end)` for consecutive ranges of `size` indices.
template <class Work>
void parallel_ranges(std::size_t count, std::size_t size, const Work& work) {
  parallel_for((count + size - 1) / size,
               [&](std::size_t range) { work(range * size, std::min(count, (range + 1) * size)); });
}

/// Runs `produce(first, end)` for such ranges on threads, and hands each result in order to `consume(result, end)` on
/// the calling thread. Only a few results exist at a time.
template <class Produce, class Consume>
void parallel_stream(std::size_t count, std::size_t size, const Produce& produce, const Consume& consume) {
  const std::size_t wave = size * 4 * omp_get_max_threads();
  std::vector<decltype(produce(count, count))> results(wave / size);
  for (std::size_t base = 0; base < count; base += wave) {
    const std::size_t length = std::min(wave, count - base);
    parallel_ranges(length, size, [&](std::size_t first, std::size_t end) {
      results[first / size] = produce(base + first, base + end);
    });
    for (std::size_t first = 0; first < length; first += size)
      consume(results[first / size], base + std::min(length, first + size));
  }
}

/// Sets the calling thread's team size for a scope. Zero leaves it at all cores.
class ThreadLimit {
 public:
  explicit ThreadLimit(int threads) : previous_(omp_get_max_threads()) {
    if (threads > 0) omp_set_num_threads(threads);
  }
  ThreadLimit(const ThreadLimit&) = delete;
  ThreadLimit& operator=(const ThreadLimit&) = delete;
  ~ThreadLimit() { omp_set_num_threads(previous_); }

 private:
  int previous_;
};

}  // namespace bfda
