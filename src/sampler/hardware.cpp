#include "sampler/hardware.hpp"

#include "core/text.hpp"
#include "cpu/cpu.hpp"
#include "reference/reference.hpp"

namespace bfda {

std::shared_ptr<const Backend> named_backend(const std::string& device) {
  if (device == "auto") return nullptr;
  if (device == "cpu") return cpu_backend();
  if (device == "reference") return reference_backend();
  reject("--device must be auto, cpu or reference, not {}", in_quotes(device));
}

Hardware choose_hardware(const SamplingJob& /*job*/, const RunState& /*state*/, const FitOptions& options) {
  const std::string device = options.device == "auto" ? "cpu" : options.device;
  return {named_backend(device), device, "asked for", options.precision == Arithmetic::mixed, "asked for"};
}

}  // namespace bfda
