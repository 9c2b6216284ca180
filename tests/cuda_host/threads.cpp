// A block's threads as fibers, with real barriers and shuffles.
//
// This file is never instrumented. It tells the thread sanitizer that launches and barriers order memory, and that
// switching fibers and shuffling do not, so that a missing barrier is a reported race.
#include <sanitizer/common_interface_defs.h>
#include <sanitizer/tsan_interface.h>

#include <algorithm>
#include <array>
#include <boost/context/detail/fcontext.hpp>
#include <cstdlib>
#include <map>
#include <vector>

#include "cuda_host/device.hpp"
#include "cuda_host/stand_in.hpp"

// Kernels see these as constants.
extern "C" {
uint3 threadIdx;
uint3 blockIdx;
dim3 blockDim;
dim3 gridDim;
}

#pragma weak __sanitizer_start_switch_fiber
#pragma weak __sanitizer_finish_switch_fiber
#pragma weak __tsan_create_fiber
#pragma weak __tsan_get_current_fiber
#pragma weak __tsan_switch_to_fiber
#pragma weak __tsan_acquire
#pragma weak __tsan_release

namespace stand_in {
namespace {

namespace context = boost::context::detail;

constexpr unsigned kWarp = 32;
constexpr unsigned kMostThreads = 1024;
constexpr std::size_t kStackBytes = std::size_t{256} << 10U;

enum class State { ready, at_shuffle, at_barrier, finished };

struct Fiber {
  context::fcontext_t resume = nullptr;
  const void* stack = nullptr;
  std::size_t stack_bytes = 0;
  void* tsan = nullptr;
  State state = State::finished;
  unsigned barriers = 0, warp_barriers = 0;
  int distance = 0;
  std::uint64_t offered = 0;
  std::uint64_t received = 0;
};

struct Block {
  std::array<Fiber, kMostThreads> threads;
  Fiber scheduler;
  const std::function<void()>* kernel = nullptr;
  unsigned char* shared = nullptr;
  // Addresses for the sanitizer to hang orderings on. Barriers alternate, as a fast thread may reach the next one
  // early.
  char started = 0;
  char ended = 0;
  std::array<char, 2> barrier{};
  std::array<std::array<char, 2>, kMostThreads / kWarp> warp_barrier{};
} block;

std::map<const void*, std::size_t> granted_shared;  // by kernel

const bool kThreadSanitizer = __tsan_acquire != nullptr;
const bool kAddressSanitizer = __sanitizer_start_switch_fiber != nullptr;

void release(char& tag) {
  if (kThreadSanitizer) __tsan_release(&tag);
}

void acquire(char& tag) {
  if (kThreadSanitizer) __tsan_acquire(&tag);
}

void arrive(context::transfer_t from, void* fake_stack) {
  auto& sender = *static_cast<Fiber*>(from.data);
  sender.resume = from.fctx;
  if (kAddressSanitizer) __sanitizer_finish_switch_fiber(fake_stack, &sender.stack, &sender.stack_bytes);
}

void switch_to(Fiber& self, const Fiber& next) {
  void* fake_stack = nullptr;
  if (kAddressSanitizer) __sanitizer_start_switch_fiber(&fake_stack, next.stack, next.stack_bytes);
  if (kThreadSanitizer) __tsan_switch_to_fiber(next.tsan, __tsan_switch_to_fiber_no_sync);
  const context::transfer_t from = context::jump_fcontext(next.resume, &self);
  arrive(from, fake_stack);
}

void pause(State state) {
  Fiber& self = block.threads[threadIdx.x];
  self.state = state;
  switch_to(self, block.scheduler);
}

[[noreturn]] void thread_main(context::transfer_t from) {
  arrive(from, nullptr);
  for (;;) {
    acquire(block.started);
    (*block.kernel)();
    release(block.ended);
    pause(State::finished);
  }
}

/// Runs one warp until each of its threads has finished or reached a barrier.
void run_warp(unsigned first, bool downwards) {
  Fiber* lanes = &block.threads[first];
  for (;;) {
    for (unsigned step = 0; step < kWarp; ++step) {
      threadIdx = {first + (downwards ? kWarp - 1 - step : step), 0, 0};
      if (block.threads[threadIdx.x].state == State::ready) switch_to(block.scheduler, block.threads[threadIdx.x]);
    }
    const auto shuffling =
        std::count_if(lanes, lanes + kWarp, [](const Fiber& lane) { return lane.state == State::at_shuffle; });
    if (shuffling == 0) return;
    if (shuffling != kWarp) violation("some lanes of a warp skipped a shuffle");
    for (unsigned lane = 0; lane < kWarp; ++lane) {
      lanes[lane].received = lanes[(lane ^ lanes[lane].distance) % kWarp].offered;
      lanes[lane].state = State::ready;
    }
  }
}

void run_block(unsigned threads, bool downwards) {
  Fiber* const begin = block.threads.data();
  for (Fiber* fiber = begin; fiber != begin + threads; ++fiber) {
    fiber->barriers = fiber->warp_barriers = 0;
    if (fiber->stack != nullptr) continue;
    auto* stack = static_cast<char*>(std::malloc(kStackBytes));  // kept for the life of the process
    *fiber = {context::make_fcontext(stack + kStackBytes, kStackBytes, thread_main), stack, kStackBytes,
              kThreadSanitizer ? __tsan_create_fiber(0) : nullptr};
  }
  release(block.started);
  for (unsigned waiting = threads; waiting > 0;) {
    if (waiting != threads) violation("some threads of a block skipped a barrier");
    for (Fiber* fiber = begin; fiber != begin + threads; ++fiber) fiber->state = State::ready;
    for (unsigned step = 0; step < threads; step += kWarp)
      run_warp(downwards ? threads - kWarp - step : step, downwards);
    waiting =
        std::count_if(begin, begin + threads, [](const Fiber& fiber) { return fiber.state == State::at_barrier; });
  }
  acquire(block.ended);
}

void run_grid(const cudaLaunchConfig_t& config, const std::function<void()>& kernel, bool faulty) {
  const bool downwards = bfda_stand_in_controls()->eager;
  if (kThreadSanitizer) block.scheduler.tsan = __tsan_get_current_fiber();
  block.kernel = &kernel;
  blockDim = config.blockDim;
  gridDim = config.gridDim;
  for (unsigned step = 0; step < gridDim.x; ++step) {
    blockIdx = {downwards ? gridDim.x - 1 - step : step, 0, 0};
    if (faulty && blockIdx.x == 0) continue;
    std::vector<unsigned char> shared(config.dynamicSmemBytes, 0xFF);  // NaN in either precision
    block.shared = shared.data();
    run_block(blockDim.x, downwards);
  }
}

}  // namespace

cudaError_t launch_grid(const cudaLaunchConfig_t& config, const void* entry, std::function<void()> kernel) {
  const auto turn = enter();
  if (fails(bfda_stand_in_controls()->runtime_calls_left)) return cudaErrorLaunchFailure;
  ++bfda_stand_in_controls()->launches;
  const dim3 threads = config.blockDim;
  const dim3 blocks = config.gridDim;
  if (threads.x == 0 || threads.x > kMostThreads || blocks.x == 0 || blocks.x > 0x7FFFFFFFU)
    return cudaErrorInvalidConfiguration;
  if (config.dynamicSmemBytes > std::max(granted_shared[entry], std::size_t{48} * 1024)) return cudaErrorInvalidValue;
  if (threads.y * threads.z * blocks.y * blocks.z != 1 || threads.x % kWarp != 0)
    violation("the stand-in runs only whole warps in one dimension");
  bfda_stand_in_controls()->kernels.insert(entry);
  const bool faulty = entry == bfda_stand_in_controls()->faulty_kernel;
  enqueue(config.stream, [config, faulty, body = std::move(kernel)] { run_grid(config, body, faulty); });
  return cudaSuccess;
}

unsigned char* shared_memory() {
  return block.shared;
}

void block_barrier() {
  char& tag = block.barrier[block.threads[threadIdx.x].barriers++ % 2];
  release(tag);
  pause(State::at_barrier);
  acquire(tag);
}

void warp_barrier() {
  char& tag = block.warp_barrier[threadIdx.x / kWarp][block.threads[threadIdx.x].warp_barriers++ % 2];
  release(tag);
  exchange(0xFFFFFFFFU, 0, 0);
  acquire(tag);
}

std::uint64_t exchange(unsigned mask, std::uint64_t value, int distance) {
  if (mask != 0xFFFFFFFFU) violation("the stand-in shuffles only whole warps");
  Fiber& self = block.threads[threadIdx.x];
  self.offered = value;
  self.distance = distance;
  pause(State::at_shuffle);
  return self.received;
}

}  // namespace stand_in

cudaError_t cudaFuncSetAttribute(const void* func, cudaFuncAttribute attr, int value) {
  const auto turn = stand_in::enter();
  if (attr != cudaFuncAttributeMaxDynamicSharedMemorySize || value > stand_in::kSharedBytes)
    return cudaErrorInvalidValue;
  stand_in::granted_shared[func] = value;
  return cudaSuccess;
}
