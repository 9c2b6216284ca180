#pragma once

#include "cuda/module.hpp"
#include "cuda/runtime.cuh"

namespace bfda::cuda {

/// Makes a device current when it is constructed, so that it can come first among an owner's members.
struct Device {
  GpuOptions options;

  explicit Device(const GpuOptions& chosen) : options(chosen) { select(); }
  /// The current device belongs to the host thread, so every entry point calls this.
  void select() const { check(cudaSetDevice(options.device), "selecting the device"); }

  /// What may be allocated now, given `held` bytes that count against the limit already.
  [[nodiscard]] std::size_t budget(std::size_t held) const {
    std::size_t free = 0;
    std::size_t total = 0;
    check(cudaMemGetInfo(&free, &total), "asking for the free memory");
    free -= free / 8;  // the libraries allocate too
    return options.memory_limit == 0 ? free
                                     : std::min(free, options.memory_limit - std::min(held, options.memory_limit));
  }
};

/// A power of two, so that small changes in the free memory leave the chunks, and so the order of the sums, alone.
inline std::size_t chunk_bytes(std::size_t budget) {
  std::size_t bytes = std::size_t{4} << 30U;
  while (bytes > 1 && bytes > budget / 12) bytes /= 2;
  return bytes;
}

std::unique_ptr<Engine> make_engine(const GpuOptions& options, const CurveStatistics& curves,
                                    const EngineSettings& settings);
std::unique_ptr<Smoother> make_smoother(const GpuOptions& options, const std::vector<Population>& populations,
                                        std::uint64_t seed);
std::unique_ptr<Likelihood> make_likelihood(const GpuOptions& options, const CurveStatistics& curves);
std::unique_ptr<SubjectPass> make_subject_pass(const GpuOptions& options, const SubjectStatistics& data);
/// As in Accelerator.
std::unique_ptr<PointPass> make_leave_one_out(const GpuOptions& options, const SplineModel& model, OwnShare share);
std::unique_ptr<PointPass> make_summaries(const GpuOptions& options, const SplineModel& model,
                                          const SplineModel& detailed, const std::vector<Population>& populations,
                                          SummaryRules rules);
Limits measure_device(const GpuOptions& options);

}  // namespace bfda::cuda
