#pragma once

#include <filesystem>
#include <optional>

#include "cuda/module.hpp"

namespace bfda {

/// Loads a CUDA engine, which then stays loaded. Throws Error with the reason if that fails.
const CudaModule& load_cuda_module(const std::filesystem::path& file);

struct Gpus {
  std::vector<GpuInfo> devices;
  std::string why_none;
  const CudaModule* module = nullptr;

  /// Uses at most BFDA_CUDA_MEMORY mebibytes, if that is set.
  [[nodiscard]] std::shared_ptr<const Backend> backend(int device, bool fused = true) const;
};

/// The multiply-adds in a pass from which `auto` takes a GPU whatever it costs: BFDA_CUDA_WORK, if that is set.
std::optional<double> least_gpu_work();

/// Looks once: for BFDA_CUDA_MODULE if that is set, and else beside the program or in its installation.
const Gpus& gpus();

}  // namespace bfda
