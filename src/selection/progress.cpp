#include "selection/progress.hpp"

#include <memory>
#include <mutex>
#include <thread>

#include "core/run.hpp"

namespace bfda {
namespace {

class SearchProgress {
 public:
  /// A report with a total begins a stage, and one without is a step. Returns the share that is done.
  double advance(const Progress& progress) {
    constexpr double kStepShare = 0.02, kOverrunShare = 0.1;
    const std::scoped_lock lock(mutex_);
    if (progress.total > 0) {
      stage_end_ = std::max(stage_end_, progress.done / progress.total);
    } else {
      // A stage that outlasts its share still moves.
      done_ += kStepShare * std::max(stage_end_ - done_, kOverrunShare * (1 - done_));
    }
    return done_;
  }

 private:
  std::mutex mutex_;
  double done_ = 0, stage_end_ = 0;
};

}  // namespace

Control with_search_progress(const Control& control, Interval range) {
  Control searching = control;
  if (!control.progress) return searching;
  searching.progress = [&control, range, search = std::make_shared<SearchProgress>(),
                        caller = std::this_thread::get_id()](const Progress& progress) {
    const double share = search->advance(progress);
    if (std::this_thread::get_id() == caller) control.progress({"prior", std::lerp(range.from, range.to, share), 1});
  };
  return searching;
}

void begin_stage(const Control& control, double share_at_end) {
  report(control, "prior", share_at_end, 1);
}

void count_step(const Control& control) {
  report(control, "prior");
}

}  // namespace bfda
