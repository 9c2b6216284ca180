// The one door to the engines.
#pragma once

#include <array>
#include <atomic>
#include <bfda/summary.hpp>
#include <mutex>
#include <optional>
#include <thread>

#include "cpu/cpu.hpp"
#include "reference/reference.hpp"

namespace bfda {

/// The backend that `--device` names, or null for `auto`. Throws if there is none such.
std::shared_ptr<const Backend> named_backend(const std::string& device);

/// Starts CUDA on another thread, if `--device` names a GPU, or if `auto` is likely to take one for so many points. Any
/// failure is left to show where the GPU is used.
[[nodiscard]] std::jthread start_gpu_early(const std::string& device, double points);

/// The part of a job that a GPU could take, for one process.
struct OffloadableWork {
  double pass;          // multiply-adds in one pass over the curves
  double core_seconds;  // for all of it
  bool may_be_mixed = true;
};

/// The parts of a job that may run on a GPU.
enum class Phase { statistics, sample, checks, summarise };

/// Where a fit's passes run. Under `auto`, a GPU that fails is given up, and the CPU goes on. Threads may share one.
class Processor : Uncopied {
 public:
  /// As `--device`. Throws if there is none such. Under `auto` it starts on the CPU.
  explicit Processor(const std::string& device);

  /// Under `auto`, takes a GPU if that would save more time than its start costs, unless `trial` throws DeviceError.
  void consider(const OffloadableWork& work, const std::function<void(const Backend&)>& trial = {});
  /// The same for all processes or none.
  void consider_together(const OffloadableWork& work, const std::function<void(const Backend&)>& trial);
  /// Under `auto`, leaves the sampling to the CPU if that is the faster in this precision. All processes must call it.
  void settle_precision(bool mixed);
  /// Under `auto`, rules out a GPU for this reason.
  void keep_to_host(std::string reason);
  /// Takes such a GPU back for the passes over the points.
  void end_sampling();

  [[nodiscard]] bool on_gpu() const { return on_gpu_; }
  /// Whether the CPU has taken over from a GPU. It then samples in double precision, since the GPU's check of single
  /// precision does not hold for it.
  [[nodiscard]] bool has_left_gpu() const { return left_gpu_; }
  /// Whether the device was named, or has passed a trial of all its steps.
  [[nodiscard]] bool is_trusted() const { return trusted_; }
  [[nodiscard]] const Backend& host() const { return *host_; }
  [[nodiscard]] const Backend& backend() const { return on_gpu() ? *gpu_ : *host_; }
  [[nodiscard]] std::string name() const { return on_gpu() ? gpu_name_ : host_name_; }
  [[nodiscard]] std::string reason() const;
  /// Adds those for a GPU that failed at its work or gave wrong results, unless they are there already.
  void add_warning(std::vector<std::string>& warnings) const;
  /// Those that no earlier call gave.
  [[nodiscard]] std::vector<std::string> take_warnings();

  /// Notes where some of a phase ran.
  void record(Phase phase, bool on_gpu) { (on_gpu ? ran_on_gpu_ : ran_on_host_).at(static_cast<int>(phase)) = true; }
  /// The phase's name, and the devices that it ran on: the host, unless another was recorded.
  [[nodiscard]] Setting devices_of(Phase phase) const;

  /// False once a GPU's pass over the points has differed from the host's.
  [[nodiscard]] bool trusts_points() const { return trusts_points_; }
  void reject_points(Phase phase);

  /// Calls `work` with the GPU. False if there is none, or if it failed and the host must do the work.
  bool tries(const std::function<void(const Backend&)>& work);
  /// Calls `work` with the backend on every process, and again with the host's on all if a GPU failed on any.
  void together(const std::function<void(const Backend&)>& work);
  /// Such work must call this before each exchange that follows a use of the GPU. A failed process meets it there.
  void agree();

 private:
  void share(const std::string& failure);
  void give_up(const std::string& failure);

  bool automatic_;
  std::string host_name_ = "cpu", gpu_name_ = "cuda";
  std::shared_ptr<const Backend> host_ = cpu_backend(), gpu_;
  std::atomic<bool> on_gpu_ = false, left_gpu_ = false, trusted_, trusts_points_ = true;
  std::array<std::atomic<bool>, 4> ran_on_host_{}, ran_on_gpu_{};  // by phase
  mutable std::mutex mutex_;                                       // for the rest
  bool settled_, resting_ = false;                                 // whether the GPU only waits for the sampling to end
  std::string reason_, failure_, mismatch_;
  std::vector<std::string> taken_;
};

}  // namespace bfda
