// What the program knows of the CUDA engine, which it loads at run time.
#pragma once

#include <string>

#include "common/engine.hpp"

namespace bfda {

struct GpuInfo {
  std::string name;
  int compute_capability = 0;  // 89 for 8.9
  double memory_bytes = 0;
  // The GPU's limits, computed from its clocks and widths.
  double bytes_per_second = 0;
  double single_flops = 0;
  double double_flops = 0;
};

struct GpuOptions {
  int device = 0;
  std::size_t memory_limit = 0;  // in bytes; zero for most of what is free
  bool fused = true;             // if not, the draws at small K go through the libraries too
};

struct CudaModule {
  /// C++ types cross the boundary, so the module and the program must come from one version.
  const char* version;
  /// Throws Error, with the driver's reason, if there is no device.
  std::vector<GpuInfo> (*devices)();
  std::shared_ptr<const Backend> (*backend)(const GpuOptions& options);
};

}  // namespace bfda

extern "C" __attribute__((visibility("default"))) const bfda::CudaModule* bfda_cuda_module();
