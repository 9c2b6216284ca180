// For front ends whose own thread must stay free to see an interrupt and to show the progress.
#pragma once

#include <atomic>
#include <bfda/control.hpp>
#include <future>
#include <mutex>
#include <optional>
#include <string>
#include <tuple>
#include <utility>

namespace bfda {

/// Runs `work(control)` on a thread of its own. Destroying an unfinished job stops it, and waits for that.
template <class Result>
class Job {
 public:
  /// The phase, and how much is done of what total.
  using Report = std::tuple<std::string, double, double>;

  explicit Job(const auto& work)
      : result_(std::async(std::launch::async, [this, &work] {
          return work(Control{[this](const Progress& now) { note(now); }, stop_.get_token(), enough_.get_token()});
        })) {}
  ~Job() { stop(); }

  [[nodiscard]] bool finishes_within(std::chrono::milliseconds patience) const {
    return result_.wait_for(patience) == std::future_status::ready;
  }
  /// The latest, if there was any since the last call.
  std::optional<Report> take_report() {
    const std::lock_guard lock(mutex_);
    return std::exchange(report_, std::nullopt);
  }
  [[nodiscard]] bool is_sampling() const { return sampling_; }
  void stop() { stop_.request_stop(); }
  void end_sampling() { enough_.request_stop(); }
  /// Throws what the work threw.
  Result take_result() { return result_.get(); }

 private:
  void note(const Progress& progress) {
    const std::lock_guard lock(mutex_);
    report_.emplace(progress.phase, progress.done, progress.total);
    if (progress.phase == "sample") sampling_ = true;
  }

  std::stop_source stop_, enough_;
  std::atomic<bool> sampling_ = false;
  std::mutex mutex_;
  std::optional<Report> report_;
  std::future<Result> result_;  // last, so that the work starts after the others exist, and ends before they go
};

template <class Work>
Job(const Work&) -> Job<std::invoke_result_t<const Work&, const Control&>>;

}  // namespace bfda
