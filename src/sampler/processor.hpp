// The one door to the engines.
#pragma once

#include <atomic>
#include <mutex>
#include <optional>

#include "cpu/cpu.hpp"
#include "reference/reference.hpp"

namespace bfda {

/// The backend that `--device` names, or null for `auto`. Throws if there is none such.
std::shared_ptr<const Backend> named_backend(const std::string& device);

/// Where a fit's passes run. Under `auto`, a GPU that fails is given up, and the CPU goes on. Threads may share one.
class Processor : Uncopied {
 public:
  /// As `--device`. Throws if there is none such. Under `auto` it starts on the CPU.
  explicit Processor(const std::string& device);

  /// Under `auto`, takes a GPU for passes of so many multiply-adds, unless `trial` throws DeviceError.
  void consider(double work, const std::function<void(const Backend&)>& trial = {});
  /// The same for all processes or none.
  void consider_together(double work, const std::function<void(const Backend&)>& trial);

  [[nodiscard]] bool on_gpu() const { return on_gpu_; }
  /// Whether the device was named, or has passed a trial of all its steps.
  [[nodiscard]] bool is_trusted() const { return trusted_; }
  [[nodiscard]] const Backend& host() const { return *host_; }
  [[nodiscard]] const Backend& backend() const { return on_gpu() ? *gpu_ : *host_; }
  [[nodiscard]] std::string name() const { return on_gpu() ? gpu_name_ : host_name_; }
  [[nodiscard]] std::string reason() const;
  /// Adds one for a GPU that failed at its work, unless it is there already.
  void add_warning(std::vector<std::string>& warnings) const;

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
  std::atomic<bool> on_gpu_ = false, trusted_;
  mutable std::mutex mutex_;  // for the rest
  bool settled_;
  std::string reason_, failure_;
};

}  // namespace bfda
