// Engine::interweave on the GPU.
#pragma once

#include "cuda/population.cuh"
#include "cuda/store.cuh"

namespace bfda::cuda {

/// It only queues work, unless several processes must add up their sums. The arguments must outlive it.
class Interweaver {
 public:
  Interweaver(const ChunkStore& store, const Libraries& libraries, const EngineSettings& settings);

  /// Whether it takes the curves in single precision.
  [[nodiscard]] bool is_mixed() const { return mixed_; }
  /// The pass has the states' precisions.
  void step(const States& states, const Pass& pass);

 private:
  const ChunkStore& store_;
  const Libraries& libraries_;
  const EngineSettings& settings_;
  int members_ = 0;
  bool mixed_;
  DeviceBytes memory_;
};

}  // namespace bfda::cuda
