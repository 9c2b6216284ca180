// Included before each .cu file when a host compiler builds it: the parts of CUDA C++ that are not C++.
#pragma once

#define THRUST_DEVICE_SYSTEM THRUST_DEVICE_SYSTEM_CPP
#include <cuda_runtime.h>
#include <device_launch_parameters.h>

#include <bit>
#include <cmath>
#include <tuple>

#include "cuda_host/device.hpp"

// NOLINTBEGIN(bugprone-reserved-identifier)
#define __launch_bounds__(...)

inline void __syncthreads() {
  stand_in::block_barrier();
}

inline void __syncwarp() {
  stand_in::warp_barrier();
}

template <class Real>
Real __shfl_xor_sync(unsigned mask, Real value, int distance) {
  return static_cast<Real>(std::bit_cast<double>(
      stand_in::exchange(mask, std::bit_cast<std::uint64_t>(static_cast<double>(value)), distance)));
}
// NOLINTEND(bugprone-reserved-identifier)

inline int atomicOr(int* address, int value) {
  return __atomic_fetch_or(address, value, __ATOMIC_RELAXED);
}

/// As wrong as the instruction may be, and always the same way.
inline float rsqrtf(float value) {
  return static_cast<float>((1 + 0x1.8p-23) / std::sqrt(double{value}));
}

inline double rsqrt(double value) {
  return 1 / std::sqrt(value);
}

inline void sincospi(double turns, double* sine, double* cosine) {
  sincos(M_PI * turns, sine, cosine);
}

inline void sincospif(float turns, float* sine, float* cosine) {
  sincosf(static_cast<float>(M_PI * turns), sine, cosine);
}

namespace stand_in {

inline unsigned fresh_thread_index() {
  return threadIdx.x;
}

inline float estimate_inverse_root(float value) {
  return rsqrtf(value);
}

inline double estimate_inverse_root(double value) {
  return (1 + 0x1p-20) / std::sqrt(value);
}

/// The runtime's own entry point erases the arguments' types.
template <class... Parameters, class... Arguments>
cudaError_t launch_typed(const cudaLaunchConfig_t* config, void (*kernel)(Parameters...), Arguments&&... arguments) {
  static_assert((sizeof(Parameters) + ...) <= 4096, "a kernel's parameters are limited to 4 KB");
  static_assert((std::is_trivially_copyable_v<Parameters> && ...), "a kernel's parameters are copied as bytes");
  return launch_grid(*config, reinterpret_cast<const void*>(kernel),
                     [kernel, copies = std::tuple<Parameters...>(std::forward<Arguments>(arguments)...)] {
                       std::apply(kernel, copies);
                     });
}

}  // namespace stand_in

#define cudaLaunchKernelEx stand_in::launch_typed
