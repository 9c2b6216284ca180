#include "sampler/processor.hpp"

#include <charconv>
#include <utility>

#include "core/processes.hpp"
#include "core/text.hpp"
#include "sampler/gpu.hpp"

namespace bfda {
namespace {

std::optional<int> gpu_index(std::string_view device) {
  if (device == "cuda") return 0;
  if (!device.starts_with("cuda:")) return std::nullopt;
  int index = -1;
  const char* end = device.data() + device.size();
  return std::from_chars(device.data() + 5, end, index).ptr == end && index >= 0 ? std::optional(index) : std::nullopt;
}

/// The processes on one machine take its GPUs in turn.
int own_gpu() {
  return processes::world.local_rank % static_cast<int>(gpus().devices.size());
}

/// Staging the data takes memory on the host too.
void attempt(const std::function<void(const Backend&)>& work, const Backend& gpu) try {
  work(gpu);
} catch (const std::bad_alloc&) {
  throw DeviceError("the host is out of memory for the GPU's transfers");
}

}  // namespace

std::shared_ptr<const Backend> named_backend(const std::string& device) {
  if (device == "auto") return nullptr;
  if (device == "cpu") return cpu_backend();
  if (device == "reference") return reference_backend();
  const std::optional<int> index = gpu_index(device);
  if (!index) reject("--device must be auto, cpu, cuda, cuda:N or reference, not {}", in_quotes(device));
  if (gpus().devices.empty())
    throw Error(fmt::format("--device {}: there is no usable GPU: {}", device, gpus().why_none));
  if (*index >= std::ssize(gpus().devices))
    reject("--device {}: the last GPU here is cuda:{}", device, gpus().devices.size() - 1);
  return gpus().backend(*index);
}

Processor::Processor(const std::string& device)
    : automatic_(device == "auto"),
      trusted_(!automatic_),
      settled_(!automatic_),
      reason_(automatic_ ? "the job is too small to gain from a GPU" : "asked for") {
  require_valid_cpu_setting();
  const std::shared_ptr<const Backend> named = named_backend(device);
  if (automatic_) return;
  on_gpu_ = named->accelerator() != nullptr;
  (on_gpu_ ? gpu_name_ : host_name_) = device;
  (on_gpu_ ? gpu_ : host_) = device == "cuda" ? gpus().backend(own_gpu()) : named;
}

void Processor::consider(double work, const std::function<void(const Backend&)>& trial) {
  const std::lock_guard lock(mutex_);
  if (settled_ || work < least_gpu_work()) return;
  settled_ = true;
  if (gpus().devices.empty()) {
    reason_ = "no GPU: " + gpus().why_none;
    return;
  }
  try {
    gpu_ = gpus().backend(own_gpu());
    if (trial) trial(*gpu_);
    reason_ =
        fmt::format("the job is large, and the {} agrees with the CPU on a trial", gpus().devices[own_gpu()].name);
    trusted_ = trial != nullptr;
    on_gpu_ = true;
  } catch (const DeviceError& error) {
    reason_ = fmt::format("the GPU failed its trial: {}", error.what());
  }
}

void Processor::consider_together(double work, const std::function<void(const Backend&)>& trial) {
  if (!automatic_) return;
  consider(work / processes::world.count, trial);
  for (const std::string& obstacle : processes::gather(on_gpu() ? "" : reason_)) {
    if (!obstacle.empty()) {
      on_gpu_ = false;
      reason_ = obstacle;
    }
  }
}

std::string Processor::reason() const {
  const std::lock_guard lock(mutex_);
  return reason_;
}

void Processor::add_warning(std::vector<std::string>& warnings) const {
  const std::lock_guard lock(mutex_);
  if (!failure_.empty() && std::ranges::count(warnings, failure_) == 0) warnings.push_back(failure_);
}

void Processor::give_up(const std::string& failure) {
  const std::lock_guard lock(mutex_);
  if (on_gpu_.exchange(false)) reason_ = failure_ = "the GPU failed, so the CPU went on: " + failure;
}

bool Processor::tries(const std::function<void(const Backend&)>& work) {
  if (!on_gpu()) return false;
  try {
    attempt(work, *gpu_);
    return true;
  } catch (const DeviceError& error) {
    if (!automatic_) throw;
    give_up(error.what());
    return false;
  }
}

void Processor::share(const std::string& failure) {
  for (const std::string& any : processes::gather(failure)) {
    if (!any.empty()) give_up(any);
  }
}

void Processor::agree() {
  if (!automatic_ || !on_gpu()) return;
  share({});
  if (!on_gpu()) throw DeviceError("another process's GPU failed");
}

void Processor::together(const std::function<void(const Backend&)>& work) {
  if (on_gpu()) {
    try {
      attempt(work, *gpu_);
      return agree();
    } catch (const DeviceError& error) {
      if (!automatic_) throw;
      if (on_gpu()) share(error.what());
    }
  }
  work(*host_);
}

}  // namespace bfda
