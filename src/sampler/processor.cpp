#include "sampler/processor.hpp"

#include <omp.h>

#include <charconv>
#include <utility>

#include "core/processes.hpp"
#include "core/text.hpp"
#include "sampler/gpu.hpp"

namespace bfda {
namespace {

/// To load the engine and make a context, with room for cuBLAS. An estimate.
constexpr double kStartSeconds = 1.5;

/// Whether a GPU that is `speed` times as fast as a core would do some work sooner than the host's threads.
bool gains_from_gpu(double core_seconds, double speed) {
  return core_seconds / omp_get_max_threads() > kStartSeconds + core_seconds / speed;
}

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
  return gpus().backend(device == "cuda" ? own_gpu() : *index);
}

std::jthread start_gpu_early(const std::string& device, double points) {
  constexpr double kLeastSecondsForPoint = 0.5e-6;
  const bool likely = device == "auto" && !least_gpu_work() && gains_from_gpu(kLeastSecondsForPoint * points, INFINITY);
  if (!likely && !gpu_index(device)) return {};
  return std::jthread([name = likely ? std::string("cuda") : device] {
    try {
      (void)named_backend(name);
    } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch)
    }
  });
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
  (on_gpu_ ? gpu_ : host_) = named;
}

void Processor::keep_to_host(std::string reason) {
  const std::lock_guard lock(mutex_);
  if (!std::exchange(settled_, true)) reason_ = std::move(reason);
}

void Processor::consider(const OffloadableWork& work, const std::function<void(const Backend&)>& trial) {
  const std::lock_guard lock(mutex_);
  if (settled_) return;
  const std::optional<double> least = least_gpu_work();
  if (least ? work.pass < *least : !gains_from_gpu(work.core_seconds, INFINITY)) return;
  settled_ = true;
  if (gpus().devices.empty()) {
    reason_ = "no GPU: " + gpus().why_none;
    return;
  }
  try {
    gpu_ = gpus().backend(own_gpu());
    const std::string& name = gpus().devices[own_gpu()].name;
    if (!least && !gains_from_gpu(work.core_seconds, gpu_->pace(work.may_be_mixed).speed)) {
      reason_ = fmt::format("the {} would not be faster than {} threads", name, omp_get_max_threads());
      return;
    }
    if (trial) trial(*gpu_);
    reason_ = fmt::format("the job is large, and the {} agrees with the CPU on a trial", name);
    trusted_ = trial != nullptr;
    on_gpu_ = true;
  } catch (const DeviceError& error) {
    reason_ = fmt::format("the GPU failed its trial: {}", error.what());
  }
}

void Processor::consider_together(const OffloadableWork& work, const std::function<void(const Backend&)>& trial) {
  if (!automatic_) return;
  consider(work, trial);
  for (const std::string& obstacle : processes::gather(on_gpu() ? "" : reason_)) {
    if (!obstacle.empty()) {
      on_gpu_ = false;
      reason_ = obstacle;
    }
  }
}

void Processor::settle_precision(bool mixed) {
  if (!automatic_ || !on_gpu() || least_gpu_work()) return;
  if (processes::total(gpu_->pace(mixed).speed < omp_get_max_threads() ? 1 : 0) == 0) return;
  const std::lock_guard lock(mutex_);
  on_gpu_ = false;
  left_gpu_ = resting_ = true;
  reason_ = fmt::format("the {} would sample more slowly than {} threads in {} precision",
                        gpus().devices[own_gpu()].name, omp_get_max_threads(), mixed ? "mixed" : "double");
}

void Processor::end_sampling() {
  record(Phase::sample, on_gpu());
  const std::lock_guard lock(mutex_);
  if (std::exchange(resting_, false)) on_gpu_ = true;
}

Setting Processor::devices_of(Phase phase) const {
  constexpr std::array kNames{"statistics", "sample", "checks", "summarise"};
  const auto index = static_cast<std::size_t>(phase);
  if (!ran_on_gpu_.at(index)) return {kNames.at(index), host_name_};
  return {kNames.at(index), ran_on_host_.at(index) ? gpu_name_ + " and " + host_name_ : gpu_name_};
}

void Processor::reject_points(Phase phase) {
  const std::lock_guard lock(mutex_);
  if (!trusts_points_.exchange(false)) return;
  mismatch_ = fmt::format(
      "the GPU's {} of a curve differed from the CPU's, so the CPU redid them and went on. Only some curves are "
      "compared: "
      "run `bfda info --self-test`, and if that fails, run again with --device cpu",
      phase == Phase::checks ? "checks" : "summaries");
}

std::string Processor::reason() const {
  const std::lock_guard lock(mutex_);
  return reason_;
}

void Processor::add_warning(std::vector<std::string>& warnings) const {
  const std::lock_guard lock(mutex_);
  for (const std::string& warning : {failure_, mismatch_}) {
    if (!warning.empty() && std::ranges::count(warnings, warning) == 0) warnings.push_back(warning);
  }
}

std::vector<std::string> Processor::take_warnings() {
  std::vector<std::string> warnings;
  add_warning(warnings);
  const std::lock_guard lock(mutex_);
  std::erase_if(warnings, [&](const std::string& warning) { return std::ranges::count(taken_, warning) > 0; });
  taken_.insert(taken_.end(), warnings.begin(), warnings.end());
  return warnings;
}

void Processor::give_up(const std::string& failure) {
  const std::lock_guard lock(mutex_);
  left_gpu_ = true;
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
