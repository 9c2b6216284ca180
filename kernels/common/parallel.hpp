#pragma once

#include <omp.h>

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <exception>
#include <vector>

#include "common/portable.hpp"

namespace bfda {

/// Calls `work(index)` for each index below `count`, on the current OpenMP team size, and serially when nested.
/// The calling thread runs `meanwhile` before it joins in. Rethrows the exception of `meanwhile`, else that of the
/// lowest index that failed, so that errors do not depend on the thread count.
template <class Work, class Meanwhile>
void parallel_for(std::size_t count, const Work& work, const Meanwhile& meanwhile) {
  if (count < 2 || omp_in_parallel() != 0 || omp_get_max_threads() == 1) {
    meanwhile();
    for (std::size_t index = 0; index < count; ++index) work(index);
    return;
  }
  std::exception_ptr failure;
  std::atomic<std::size_t> first_failed = count + 1;
  const auto attempt = [&](std::size_t turn, const auto& task) {
    if (turn > first_failed.load(std::memory_order_relaxed)) return;
    try {
      task();
    } catch (...) {
#pragma omp critical(bfda_failure)
      if (turn < first_failed) {
        first_failed = turn;
        failure = std::current_exception();
      }
    }
  };
#pragma omp parallel
  {
    if (omp_get_thread_num() == 0) attempt(0, meanwhile);
#pragma omp for schedule(dynamic) nowait
    for (std::size_t index = 0; index < count; ++index) attempt(index + 1, [&] { work(index); });
  }
  if (failure) std::rethrow_exception(failure);
}

template <class Work>
void parallel_for(std::size_t count, const Work& work) {
  parallel_for(count, work, [] {});
}

/// The same, but when nested the indices become tasks, which any idle thread of the team takes up. So a few uneven
/// pieces of work share the threads with their own inner loops.
template <class Work>
void parallel_tasks(std::size_t count, const Work& work) {
  if (count < 2 || omp_in_parallel() == 0) return parallel_for(count, work);
  std::vector<std::exception_ptr> failures(count);
#pragma omp taskloop grainsize(1) shared(failures, work)
  for (std::size_t index = 0; index < count; ++index) {
    try {
      work(index);
    } catch (...) {
      failures[index] = std::current_exception();
    }
  }
  for (const std::exception_ptr& failure : failures) {
    if (failure) std::rethrow_exception(failure);
  }
}

/// Runs two independent pieces of work side by side. Unless nested, the first is on the calling thread.
template <class First, class Second>
void parallel_pair(const First& first, const Second& second) {
  if (omp_in_parallel() != 0) return parallel_tasks(2, [&](std::size_t index) { index == 0 ? first() : second(); });
  parallel_for(
      2, [&](std::size_t index) { index == 0 ? second() : void(); }, first);
}

/// Calls `work(first, end)` for consecutive ranges of `size` indices, which become tasks when nested.
template <class Work>
void parallel_ranges(std::size_t count, std::size_t size, const Work& work) {
  parallel_tasks((count + size - 1) / size,
                 [&](std::size_t range) { work(range * size, std::min(count, (range + 1) * size)); });
}

/// Runs `produce(first, end)` for such ranges on threads, and hands each result in order to `consume(result, end)` on
/// the calling thread, while the next are made. Only a few results exist at a time.
template <class Produce, class Consume>
void parallel_stream(std::size_t count, std::size_t size, const Produce& produce, const Consume& consume) {
  const std::size_t wave = std::size_t{4} * omp_get_max_threads();
  const std::size_t ranges = (count + size - 1) / size;
  const auto end_of = [&](std::size_t range) { return std::min(count, (range + 1) * size); };
  std::vector<decltype(produce(count, count))> results(2 * wave);
  std::size_t made = 0;
  std::size_t used = 0;
  while (used < ranges) {
    const std::size_t next = std::min(wave, ranges - made);
    parallel_for(
        next,
        [&](std::size_t i) { results[(made + i) % results.size()] = produce((made + i) * size, end_of(made + i)); },
        [&] {
          for (; used < made; ++used) consume(results[used % results.size()], end_of(used));
        });
    made += next;
  }
}

/// Sets the calling thread's team size for a scope. Zero leaves it at all cores.
class ThreadLimit : Uncopied {
 public:
  explicit ThreadLimit(int threads) : previous_(omp_get_max_threads()) {
    if (threads > 0) omp_set_num_threads(threads);
  }
  ~ThreadLimit() { omp_set_num_threads(previous_); }

 private:
  int previous_;
};

}  // namespace bfda
