// The one door to the engines.
#pragma once

#include "cpu/cpu.hpp"
#include "reference/reference.hpp"
#include "sampler/sampler.hpp"

namespace bfda {

struct HardwareSettings {
  std::string device = "auto";
  Arithmetic precision = Arithmetic::automatic;
};

/// The engine that a run uses, and why.
struct Hardware {
  std::shared_ptr<const Backend> backend;
  std::string device;
  std::string device_reason;
  bool mixed = false;
  std::string precision_reason;
};

/// The backend that `--device` names, or null for `auto`. Throws if there is none such.
std::shared_ptr<const Backend> named_backend(const std::string& device);

/// A sweep of fewer multiply-adds takes the CPU a few milliseconds, which a GPU's launches and start-up would eat.
constexpr double kGpuWork = 2e8;

/// Settles `auto` for the device and the precision, by trying them on the job's own curves.
Hardware choose_hardware(const SamplingJob& job, const RunState& state, const HardwareSettings& options);

}  // namespace bfda
