// Checked calls, streams and launches. The only place that differs between nvcc and the tests' host emulator.
#pragma once

#include <cuda_runtime.h>

// cuRAND's own switch, without which its generator could not be called from functions that the CPU engine shares.
#define QUALIFIERS static __forceinline__ __host__ __device__
#include <curand_philox4x32_x.h>
#undef QUALIFIERS

#include <algorithm>
#include <string>
#include <utility>

#include "common/engine.hpp"

namespace bfda::cuda {

constexpr int kWarp = 32;
constexpr int kThreads = 128;
/// Batched library calls are only known to be safe up to this count.
constexpr int kMaxBatch = 65'535;
/// The shared memory that a block can have on every GPU.
constexpr std::size_t kMostShared = std::size_t{64} << 10U;
/// No sum in single precision has more terms.
constexpr int kSlab = 256;

[[noreturn]] inline void out_of_memory(const std::string& detail) {
  throw DeviceError("the GPU is out of memory (" + detail +
                    "): free some, lower --basis-size or --chains, or use --device cpu");
}

inline void check(cudaError_t status, const char* what) {
  if (status == cudaSuccess) return;
  cudaGetLastError();  // or the next call would report it again
  if (status == cudaErrorMemoryAllocation) out_of_memory(what);
  throw DeviceError(std::string("CUDA failed in ") + what + ": " + cudaGetErrorString(status));
}

/// The shared memory that a block can have on the current GPU.
inline int gpu_shared() {
  int device = 0, bytes = 0;
  check(cudaGetDevice(&device), "describing a device");
  check(cudaDeviceGetAttribute(&bytes, cudaDevAttrMaxSharedMemoryPerBlockOptin, device), "describing a device");
  return bytes;
}

class Stream : Uncopied {
 public:
  Stream() { check(cudaStreamCreateWithFlags(&stream_, cudaStreamNonBlocking), "creating a stream"); }
  ~Stream() {
    if (!sources_.empty()) cudaStreamSynchronize(stream_);
    cudaStreamDestroy(stream_);
  }

  operator cudaStream_t() const { return stream_; }
  void wait() const {
    check(cudaStreamSynchronize(stream_), "a queued step");
    sources_.clear();
  }

  /// The host's values must stay as they are until the stream has been waited for.
  template <class T>
  void upload(T* device, const T* host, std::size_t count) const {
    if (count > 0)
      check(cudaMemcpyAsync(device, host, count * sizeof(T), cudaMemcpyHostToDevice, stream_), "an upload");
  }
  /// The stream keeps the values until then.
  template <class T>
  void upload(T* device, std::vector<T> values) const {
    const auto source = std::make_shared<const std::vector<T>>(std::move(values));
    sources_.push_back(source);
    upload(device, source->data(), source->size());
  }
  template <class T>
  void copy(T* to, const T* from, std::size_t count) const {
    if (count > 0) check(cudaMemcpyAsync(to, from, count * sizeof(T), cudaMemcpyDeviceToDevice, stream_), "a copy");
  }
  template <class T>
  void zero(T* device, std::size_t count) const {
    if (count > 0) check(cudaMemsetAsync(device, 0, count * sizeof(T), stream_), "clearing memory");
  }
  /// Both wait for the stream.
  template <class T>
  void download(T* host, const T* device, std::size_t count) const {
    if (count > 0)
      check(cudaMemcpyAsync(host, device, count * sizeof(T), cudaMemcpyDeviceToHost, stream_), "a download");
    wait();
  }
  template <class T>
  [[nodiscard]] std::vector<T> download(const T* device, std::size_t count) const {
    std::vector<T> host(count);
    download(host.data(), device, count);
    return host;
  }

 private:
  cudaStream_t stream_ = nullptr;
  mutable std::vector<std::shared_ptr<const void>> sources_;  // of uploads that may be under way
};

class Event : Uncopied {
 public:
  Event() { check(cudaEventCreateWithFlags(&event_, cudaEventDisableTiming), "creating an event"); }
  ~Event() { cudaEventDestroy(event_); }

  void record(cudaStream_t stream) const { check(cudaEventRecord(event_, stream), "recording an event"); }
  /// Later work in the stream waits for the latest `record`, if there was one.
  void hold(cudaStream_t stream) const { check(cudaStreamWaitEvent(stream, event_, 0), "waiting for an event"); }

 private:
  cudaEvent_t event_ = nullptr;
};

struct Launch {
  std::size_t blocks;
  int threads;
  std::size_t shared_bytes;
  cudaStream_t stream;
};

template <class... Parameters, class... Arguments>
void launch(const Launch& shape, void (*kernel)(Parameters...), Arguments&&... arguments) {
  constexpr std::size_t kSharedUnasked = std::size_t{48} << 10U;
  if (shape.shared_bytes > kSharedUnasked) {
    check(cudaFuncSetAttribute(reinterpret_cast<const void*>(kernel), cudaFuncAttributeMaxDynamicSharedMemorySize,
                               gpu_shared()),
          "asking for shared memory");
  }
  cudaLaunchConfig_t config{};
  config.gridDim = dim3(static_cast<unsigned>(shape.blocks));
  config.blockDim = dim3(shape.threads);
  config.dynamicSmemBytes = shape.shared_bytes;
  config.stream = shape.stream;
  check(cudaLaunchKernelEx(&config, kernel, std::forward<Arguments>(arguments)...), "launching a kernel");
}

#ifdef __CUDACC__
#define BFDA_UNROLL _Pragma("unroll")
#define BFDA_NO_UNROLL _Pragma("unroll 1")
#define BFDA_PRAGMA(text) _Pragma(#text)
#define BFDA_UNROLL_BY(count) BFDA_PRAGMA(unroll count)

/// The block's dynamic shared memory.
__device__ __forceinline__ unsigned char* shared_memory() {
  extern __shared__ __align__(16) unsigned char bytes[];
  return bytes;
}

/// threadIdx.x, read anew. What is derived from it is then not kept in registers across an enclosing loop.
__device__ __forceinline__ unsigned fresh_thread_index() {
  unsigned index = 0;
  asm volatile("mov.u32 %0, %%tid.x;" : "=r"(index));
  return index;
}

/// The bare instructions, which take a subnormal number for zero. That in double precision gives about 20 bits.
__device__ __forceinline__ float estimate_inverse_root(float a) {
  asm("rsqrt.approx.ftz.f32 %0, %0;" : "+f"(a));
  return a;
}

__device__ __forceinline__ double estimate_inverse_root(double a) {
  asm("rsqrt.approx.ftz.f64 %0, %0;" : "+d"(a));
  return a;
}
#else
#define BFDA_UNROLL_BY(count)
#define BFDA_UNROLL
#define BFDA_NO_UNROLL
using stand_in::estimate_inverse_root;
using stand_in::fresh_thread_index;
using stand_in::shared_memory;
#endif

template <class Work>
__global__ void each_index_kernel(std::size_t count, Work work) {
  const std::size_t step = std::size_t{gridDim.x} * blockDim.x;
  for (std::size_t index = std::size_t{blockIdx.x} * blockDim.x + threadIdx.x; index < count; index += step)
    work(index);
}

/// Queues `work(index)` for each index below `count`.
template <class Work>
void for_each_index(cudaStream_t stream, std::size_t count, const Work& work) {
  const std::size_t blocks = std::min<std::size_t>(divide_up<std::size_t>(count, kThreads), kMaxBatch);
  if (count > 0) launch({blocks, kThreads, 0, stream}, each_index_kernel<Work>, count, work);
}

/// The sum over a whole warp, in a fixed order. Every lane gets it.
template <class Real>
__device__ __forceinline__ Real warp_sum(Real value) {
  for (int distance = kWarp / 2; distance > 0; distance /= 2) value += __shfl_xor_sync(0xFFFFFFFFU, value, distance);
  return value;
}

/// The shared memory that `block_sum` needs, in a block of kThreads.
constexpr std::size_t kSumBytes = kThreads / kWarp * sizeof(double);

/// The sum over a block of kThreads, in a fixed order. Every thread gets it, and sees the others' earlier writes.
__device__ __forceinline__ double block_sum(double value) {
  auto* of_warp = reinterpret_cast<double*>(shared_memory());
  value = warp_sum(value);
  __syncthreads();  // the last sum has been read
  if (threadIdx.x % kWarp == 0) of_warp[threadIdx.x / kWarp] = value;
  __syncthreads();
  double sum = 0;
  for (int warp = 0; warp < kThreads / kWarp; ++warp) sum += of_warp[warp];
  return sum;
}

/// The instruction may be wrong by two units in the last place, and always the same way. That would add up over the
/// curves, so a step of Newton's method follows.
__device__ __forceinline__ float inverse_root(float a) {
  const float estimate = rsqrtf(a);
  return fmaf(0.5F * estimate, fmaf(-a * estimate, estimate, 1), estimate);
}

__device__ __forceinline__ double inverse_root(double a) {
  return rsqrt(a);
}

/// Without the library's cases for subnormal and infinite numbers, which no pivot of a sound matrix is: they give NaN.
template <class Real>
__device__ __forceinline__ Real pivot_inverse_root(Real a) {
  const Real estimate = estimate_inverse_root(a), error = 1 - a * estimate * estimate;
  // The series of (1 - error)^-1/2.
  return estimate + estimate * error * (sizeof(Real) == sizeof(float) ? Real(0.5) : Real(0.5) + Real(0.375) * error);
}

/// Unlike a division, it has no slow path in local memory.
template <class Real>
__device__ __forceinline__ Real reciprocal(Real a) {
  return inverse_root(a * a);
}

__device__ __forceinline__ float logarithm(float a) {
  return logf(a);
}

__device__ __forceinline__ double logarithm(double a) {
  return log(a);
}

/// cuRAND's generator as a function of the counter, which needs no stored state.
struct DevicePhilox {
  static BFDA_PORTABLE Words generate(const Words& counter, std::uint64_t seed) {
    const uint4 bits = curand_Philox4x32_10({counter.x, counter.y, counter.z, counter.w},
                                            {static_cast<unsigned>(seed), static_cast<unsigned>(seed >> 32U)});
    return {bits.x, bits.y, bits.z, bits.w};
  }
};

using DeviceRandom = RandomItem<DevicePhilox>;

__device__ __forceinline__ void device_normal_pair(std::uint32_t radial, std::uint32_t angular, float& first,
                                                   float& second) {
  const float radius = sqrtf(-2 * logf(unit_uniform<float>(radial)));
  sincospif(2 * unit_uniform<float>(angular) - 1, &second, &first);
  first *= radius;
  second *= radius;
}

__device__ __forceinline__ void device_normal_pair(std::uint32_t radial, std::uint32_t angular, double& first,
                                                   double& second) {
  const double radius = sqrt(-2 * log(unit_uniform<double>(radial)));
  sincospi(2 * unit_uniform<double>(angular) - 1, &second, &first);
  first *= radius;
  second *= radius;
}

/// Normals 4 * slot to 4 * slot + 3 of an item. Unlike sin and cos, sincospi has no slow path in local memory.
template <class Real>
__device__ __forceinline__ void four_normals(const DeviceRandom& random, int slot, Real (&normals)[4]) {
  const Words bits = random.words(slot);
  device_normal_pair(bits.x, bits.y, normals[0], normals[1]);
  device_normal_pair(bits.z, bits.w, normals[2], normals[3]);
}

template <class Real, class Single, class Double>
BFDA_PORTABLE auto by_precision([[maybe_unused]] Single single, [[maybe_unused]] Double wide) {
  if constexpr (std::is_same_v<Real, float>) {
    return single;
  } else {
    return wide;
  }
}

/// What one instruction loads.
template <class Real, int Size = 16 / sizeof(Real)>
struct alignas(Size * sizeof(Real)) Packet {
  static constexpr int kSize = Size;
  Real values[kSize];

  __device__ __forceinline__ static Packet at(const Real* first) { return *reinterpret_cast<const Packet*>(first); }
};

struct Place {
  int row;
  int column;
};

/// Of a symmetric matrix.
BFDA_PORTABLE int symmetric_index(int i, int j) {
  return i < j ? packed_index(j, i) : packed_index(i, j);
}

/// The inverse of packed_index.
__device__ __forceinline__ Place unpack_index(int index) {
  const float square = 8 * static_cast<float>(index) + 1;
  int row = static_cast<int>(0.5F * (square * rsqrtf(square) - 1));
  row -= static_cast<int>(packed_index(row, 0) > index);
  row += static_cast<int>(packed_index(row + 1, 0) <= index);
  return {row, index - packed_index(row, 0)};
}

/// tr(P S) - 2 mu' P u, from the packed [P; (P mu)'] and [S; u']. For a block of kThreads, each of which gets it.
__device__ __forceinline__ double prior_form(const double* precision, const double* sums, int rank) {
  double form = 0;
  for (int e = threadIdx.x; e < packed_size(rank); e += kThreads) {
    const Place at = unpack_index(e);
    const int weight = at.row == at.column ? 1 : 2;
    form += (at.row == rank ? -weight : weight) * sums[e] * precision[e];
  }
  return block_sum(form);
}

/// The populations under which a pass draws the curves, and where their sums go. All is in device memory.
struct Pass {
  int rank;
  int chains;
  const double* precisions;       // per chain: packed [P; (P mu)'], then r
  double* totals;                 // per chain: see total_size
  Address address;                // of the first chain
  int* failures;                  // per chain
  const float* narrow = nullptr;  // the precisions again, in a mixed pass

  template <class Real = double>
  [[nodiscard]] BFDA_PORTABLE const Real* precision(int chain) const {
    return by_precision<Real>(narrow, precisions) + static_cast<std::size_t>(chain) * (packed_size(rank) + 1);
  }
  [[nodiscard]] BFDA_PORTABLE double noise_precision(int chain) const { return precision(chain)[packed_size(rank)]; }
  [[nodiscard]] BFDA_PORTABLE double* total(int chain) const {
    return totals + static_cast<std::size_t>(chain) * total_size(rank);
  }
  [[nodiscard]] BFDA_PORTABLE Address address_of(int chain) const {
    return {address.seed, address.chain + chain, address.sweep, address.purpose};
  }
  [[nodiscard]] Pass part(int first, int most) const {
    return {rank,
            std::min(most, chains - first),
            precision(first),
            total(first),
            address_of(first),
            failures + first,
            precision<float>(first)};
  }
};

}  // namespace bfda::cuda
