// The GPU's limits, measured by kernels that do nothing else.
#include "common/timing.hpp"
#include "cuda/backend.cuh"
#include "cuda/memory.cuh"

namespace bfda::cuda {
namespace {

constexpr double kSeconds = 0.2;
constexpr int kSums = 8, kRounds = 4096;

template <class Real>
__global__ void multiply_add_kernel(Real factor, Real* result) {
  Real sums[kSums];
  BFDA_UNROLL
  for (int k = 0; k < kSums; ++k) sums[k] = static_cast<Real>(threadIdx.x + k);
  for (int round = 0; round < kRounds; ++round) {
    BFDA_UNROLL
    for (Real& sum : sums) sum = sum * factor + factor;
  }
  BFDA_UNROLL
  for (int k = 1; k < kSums; ++k) sums[0] += sums[k];
  if (sums[0] < 0) *result = sums[0];  // never, but the compiler cannot know
}

/// The grid grows until the launch's own time is lost in the kernel's.
template <class Real>
double multiply_add_rate(unsigned char* memory, const Stream& stream) {
  constexpr double kMostCalls = 100;  // in a second
  for (std::size_t blocks = 4;; blocks *= 8) {
    const double calls = best_rate(kSeconds / 4, [&] {
      launch({blocks, kThreads, 0, stream}, multiply_add_kernel<Real>, Real(0.5), reinterpret_cast<Real*>(memory));
      stream.wait();
    });
    if (calls < kMostCalls) return calls * static_cast<double>(blocks) * kThreads * kSums * kRounds;
  }
}

}  // namespace

Limits measure_device(const GpuOptions& options) {
  const Device device(options);
  const Stream stream;
  const std::size_t half = chunk_bytes(std::min(device.budget(0), std::size_t{6} << 30U));
  const DeviceBytes memory(2 * half);
  stream.zero(memory.data(), half);
  const double copies = best_rate(kSeconds, [&] {
    stream.copy(memory.data() + half, memory.data(), half);
    stream.wait();
  });
  return {copies * static_cast<double>(memory.size()), multiply_add_rate<float>(memory.data(), stream),
          multiply_add_rate<double>(memory.data(), stream)};
}

}  // namespace bfda::cuda
