// Runs on whichever module BFDA_CUDA_MODULE names: the real one, or the same sources on the host emulator.
#pragma once

#include <dlfcn.h>

#include "cuda_host/stand_in.hpp"
#include "engine/suite.hpp"
#include "sampler/gpu.hpp"

namespace bfda {

/// Null on a real GPU.
inline stand_in::Controls* stand_in_controls() {
  const char* module = std::getenv("BFDA_CUDA_MODULE");
  void* entry =
      module == nullptr || gpus().devices.empty() ? nullptr : dlsym(dlopen(module, RTLD_NOW), "bfda_stand_in_controls");
  return entry != nullptr ? reinterpret_cast<decltype(&bfda_stand_in_controls)>(entry)() : nullptr;
}

inline BackendLease lease(GpuOptions options = {}, bool eager = false) {
  if (gpus().devices.empty()) return {nullptr, nullptr, "no GPU: " + gpus().why_none};
  if (stand_in::Controls* controls = stand_in_controls()) *controls = {.eager = eager};
  return {gpus().module->backend(options), nullptr, {}};
}

class Gpu : public testing::Test {
 protected:
  void SetUp() override {
    const BackendLease chosen = lease();
    if (!chosen.backend) GTEST_SKIP() << chosen.reason;
    backend = chosen.backend;
  }
  std::shared_ptr<const Backend> backend;
};

class StandIn : public Gpu {
 protected:
  void SetUp() override {
    Gpu::SetUp();
    if (controls == nullptr) GTEST_SKIP() << "only the stand-in counts calls and fails on request";
  }
  stand_in::Controls* controls = stand_in_controls();
};

}  // namespace bfda
