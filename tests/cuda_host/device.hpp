// What the parts of the emulator ask of each other.
#pragma once

#include <cuda_runtime_api.h>

#include <cstdint>
#include <functional>
#include <mutex>

namespace stand_in {

/// That a block may ask for: the least of any GPU from compute capability 8.0.
constexpr int kSharedBytes = 99 * 1024;

/// A broken contract, which a real device would punish in some undefined way.
[[noreturn]] void violation(const char* what);

/// Host threads take turns in the emulator.
[[nodiscard]] std::unique_lock<std::recursive_mutex> enter();

/// Whether the call that one of the controls counts down is to fail.
bool fails(long& calls_left);

/// Aborts unless the bytes lie within one device allocation.
void require_device(const void* pointer, std::size_t bytes);

void count_traffic(const void* pointer, std::size_t bytes);

/// Work runs only when the host waits for it.
void enqueue(cudaStream_t stream, std::function<void()> work);

/// Checks the launch against the limits that every GPU has, and queues it.
cudaError_t launch_grid(const cudaLaunchConfig_t& config, const void* entry, std::function<void()> kernel);

// For a running kernel's threads.
unsigned char* shared_memory();
void block_barrier();
void warp_barrier();
std::uint64_t exchange(unsigned mask, std::uint64_t value, int distance);

}  // namespace stand_in
