// Memory, streams and events. The real headers declare these functions, so the compiler checks their signatures.
#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <deque>
#include <map>
#include <memory>
#include <vector>

#include "cuda_host/device.hpp"
#include "cuda_host/stand_in.hpp"

/// Each `record` makes a new mark, which the stream passes when it gets there.
struct CUevent_st {
  std::shared_ptr<bool> passed = std::make_shared<bool>(true);
};

/// A broken contract that follows from a planted fault. The device is lost, as a real one would be.
struct PlantedViolation {};

struct CUstream_st {
  struct Step {
    std::function<void()> work;
    std::shared_ptr<bool> needs;
  };
  std::deque<Step> steps;

  bool try_step() {
    if (steps.empty() || (steps.front().needs && !*steps.front().needs)) return false;
    const Step step = std::move(steps.front());
    steps.pop_front();
    try {
      if (step.work) step.work();
    } catch (const PlantedViolation&) {
      bfda_stand_in_controls()->lost = bfda_stand_in_controls()->stays_lost = true;
    }
    return true;
  }
};

namespace stand_in {
namespace {

struct Extent {
  std::size_t bytes;
  std::size_t index;  // among the controls' allocations
};
using Allocations = std::map<const char*, Extent>;

/// A program that is run by a test is told through the environment when to lose its device.
Controls controls = [] {
  const char* calls = std::getenv("STAND_IN_CALLS");
  return calls != nullptr ? Controls{.runtime_calls_left = std::atol(calls), .stays_lost = true} : Controls();
}();
Allocations device_memory;
Allocations pinned_memory;
std::vector<cudaStream_t> streams;

bool lies_in(const Allocations& allocations, const void* pointer, std::size_t bytes) {
  const auto* first = static_cast<const char*>(pointer);
  const auto after = allocations.upper_bound(first);
  return after != allocations.begin() && first + bytes <= std::prev(after)->first + std::prev(after)->second.bytes;
}

void drain(cudaStream_t stream) {
  if (!stream->steps.empty()) ++controls.waits;
  const auto step_another = [&] {
    return std::any_of(streams.begin(), streams.end(),
                       [&](cudaStream_t other) { return other != stream && other->try_step(); });
  };
  while (!stream->steps.empty()) {
    const bool moved = controls.eager ? step_another() || stream->try_step() : stream->try_step() || step_another();
    if (!moved) violation("streams wait for each other for ever");
  }
}

cudaError_t allocate(Allocations& allocations, void** pointer, std::size_t bytes) {
  if (fails(controls.allocations_left) || posix_memalign(pointer, 256, bytes) != 0) return cudaErrorMemoryAllocation;
  std::memset(*pointer, 0xFF, bytes);  // NaN in either precision
  allocations[static_cast<char*>(*pointer)] = {bytes, controls.allocations.size()};
  controls.allocations.push_back({bytes});
  return cudaSuccess;
}

std::size_t release(Allocations& allocations, void* pointer) {
  cudaDeviceSynchronize();  // as the real calls do
  const auto entry = allocations.extract(static_cast<char*>(pointer));
  if (entry.empty()) violation("memory was freed that was not allocated");
  std::free(pointer);
  return entry.mapped().bytes;
}

}  // namespace

void violation(const char* what) {
  if (controls.faulty_kernel != nullptr) throw PlantedViolation();
  std::fprintf(stderr, "CUDA stand-in: %s\n", what);
  std::abort();
}

std::unique_lock<std::recursive_mutex> enter() {
  static std::recursive_mutex mutex;
  return std::unique_lock(mutex);
}

bool fails(long& calls_left) {
  const bool failing = calls_left-- == 0 || controls.lost;
  controls.lost = failing && controls.stays_lost;
  return failing;
}

void count_traffic(const void* pointer, std::size_t bytes) {
  if (!lies_in(device_memory, pointer, bytes)) return;
  const Extent& extent = std::prev(device_memory.upper_bound(static_cast<const char*>(pointer)))->second;
  controls.allocations.at(extent.index).traffic += bytes;
}

void require_device(const void* pointer, std::size_t bytes) {
  if (!lies_in(device_memory, pointer, bytes)) violation("a range is not within one device allocation");
}

void enqueue(cudaStream_t stream, std::function<void()> work) {
  if (std::find(streams.begin(), streams.end(), stream) == streams.end())
    violation("work went to the default stream or a destroyed one");
  stream->steps.push_back({std::move(work), nullptr});
}

}  // namespace stand_in

using namespace stand_in;

Controls* bfda_stand_in_controls() {
  return &controls;
}

cudaError_t cudaMalloc(void** devPtr, size_t size) {
  const auto turn = enter();
  if (controls.allocated_bytes + size > controls.memory) return cudaErrorMemoryAllocation;
  const cudaError_t status = allocate(device_memory, devPtr, size);
  if (status == cudaSuccess) controls.peak_bytes = std::max(controls.peak_bytes, controls.allocated_bytes += size);
  return status;
}

cudaError_t cudaFree(void* devPtr) {
  const auto turn = enter();
  controls.allocated_bytes -= release(device_memory, devPtr);
  return cudaSuccess;
}

cudaError_t cudaHostAlloc(void** pHost, size_t size, unsigned /*flags*/) {
  const auto turn = enter();
  return allocate(pinned_memory, pHost, size);
}

cudaError_t cudaFreeHost(void* ptr) {
  const auto turn = enter();
  release(pinned_memory, ptr);
  return cudaSuccess;
}

cudaError_t cudaMemGetInfo(size_t* free, size_t* total) {
  const auto turn = enter();
  if (fails(controls.runtime_calls_left)) return cudaErrorUnknown;
  *total = controls.memory;
  *free = controls.memory - controls.allocated_bytes;
  return cudaSuccess;
}

cudaError_t cudaMemcpyAsync(void* dst, const void* src, size_t count, cudaMemcpyKind kind, cudaStream_t stream) {
  const auto turn = enter();
  if (fails(controls.runtime_calls_left)) return cudaErrorUnknown;
  if (kind != cudaMemcpyDeviceToHost) require_device(dst, count);
  if (kind != cudaMemcpyHostToDevice) require_device(src, count);
  if (kind == cudaMemcpyHostToDevice) controls.uploaded_bytes += count;
  if (kind == cudaMemcpyHostToDevice && lies_in(pinned_memory, src, count)) ++controls.pinned_copies;
  // Pageable memory too is read as late as it may be.
  enqueue(stream, [=] { std::memcpy(dst, src, count); });
  if (kind == cudaMemcpyDeviceToHost && !lies_in(pinned_memory, dst, count)) drain(stream);  // as the real call does
  return cudaSuccess;
}

cudaError_t cudaMemsetAsync(void* devPtr, int value, size_t count, cudaStream_t stream) {
  const auto turn = enter();
  if (fails(controls.runtime_calls_left)) return cudaErrorUnknown;
  require_device(devPtr, count);
  enqueue(stream, [=] { std::memset(devPtr, value, count); });
  return cudaSuccess;
}

cudaError_t cudaStreamCreateWithFlags(cudaStream_t* pStream, unsigned /*flags*/) {
  const auto turn = enter();
  if (fails(controls.runtime_calls_left)) return cudaErrorUnknown;
  *pStream = streams.emplace_back(new CUstream_st);
  return cudaSuccess;
}

cudaError_t cudaStreamDestroy(cudaStream_t stream) {
  const auto turn = enter();
  drain(stream);
  std::erase(streams, stream);
  delete stream;
  return cudaSuccess;
}

cudaError_t cudaStreamSynchronize(cudaStream_t stream) {
  const auto turn = enter();
  if (fails(controls.runtime_calls_left)) return cudaErrorUnknown;
  drain(stream);
  return cudaSuccess;
}

cudaError_t cudaDeviceSynchronize() {
  const auto turn = enter();
  std::for_each(streams.begin(), streams.end(), drain);
  return cudaSuccess;
}

cudaError_t cudaEventCreateWithFlags(cudaEvent_t* event, unsigned /*flags*/) {
  *event = new CUevent_st;
  return cudaSuccess;
}

cudaError_t cudaEventDestroy(cudaEvent_t event) {
  delete event;
  return cudaSuccess;
}

cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t stream) {
  const auto turn = enter();
  if (fails(controls.runtime_calls_left)) return cudaErrorUnknown;
  event->passed = std::make_shared<bool>(false);
  enqueue(stream, [mark = event->passed] { *mark = true; });
  return cudaSuccess;
}

cudaError_t cudaStreamWaitEvent(cudaStream_t stream, cudaEvent_t event, unsigned /*flags*/) {
  const auto turn = enter();
  if (fails(controls.runtime_calls_left)) return cudaErrorUnknown;
  stream->steps.push_back({nullptr, event->passed});
  return cudaSuccess;
}

cudaError_t cudaGetDeviceCount(int* count) {
  *count = 1;
  return cudaSuccess;
}

cudaError_t cudaGetDevice(int* device) {
  *device = 0;
  return cudaSuccess;
}

cudaError_t cudaSetDevice(int device) {
  return device == 0 ? cudaSuccess : cudaErrorInvalidDevice;
}

cudaError_t cudaGetDeviceProperties(cudaDeviceProp* prop, int /*device*/) {
  *prop = {};
  std::snprintf(prop->name, sizeof prop->name, "host stand-in (not a GPU)");
  prop->multiProcessorCount = controls.multiprocessors;
  prop->totalGlobalMem = controls.memory;
  return cudaSuccess;
}

cudaError_t cudaDeviceGetAttribute(int* value, cudaDeviceAttr attr, int /*device*/) {
  *value = attr == cudaDevAttrMaxSharedMemoryPerBlockOptin       ? kSharedBytes
           : attr == cudaDevAttrSingleToDoublePrecisionPerfRatio ? controls.single_to_double
                                                                 : 1'000'000;
  return cudaSuccess;
}

cudaError_t cudaDriverGetVersion(int* driverVersion) {
  *driverVersion = CUDART_VERSION;
  return cudaSuccess;
}

cudaError_t cudaGetLastError() {
  return cudaSuccess;
}

const char* cudaGetErrorName(cudaError_t /*error*/) {
  return "cudaError";
}

const char* cudaGetErrorString(cudaError_t /*error*/) {
  return "refused by the stand-in";
}
