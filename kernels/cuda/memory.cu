#include <thrust/device_ptr.h>
#include <thrust/execution_policy.h>
#include <thrust/reduce.h>

#include "cuda/memory.cuh"

namespace bfda::cuda {
namespace {

auto on([[maybe_unused]] const Stream& stream) {
#ifdef __CUDACC__
  return thrust::cuda::par.on(stream);
#else
  return thrust::device;
#endif
}

std::string in_mebibytes(std::size_t bytes) {
  return std::to_string(divide_up<std::size_t>(bytes, 1U << 20U)) + " MiB";
}

}  // namespace

DeviceBytes::DeviceBytes(std::size_t count) : size_(count) {
  void* memory = nullptr;
  if (count > 0) check(cudaMalloc(&memory, count), ("allocating " + in_mebibytes(count)).c_str());
  bytes_.reset(static_cast<unsigned char*>(memory));
}

PinnedBytes pinned_bytes(std::size_t count) {
  void* memory = nullptr;
  check(cudaHostAlloc(&memory, count, cudaHostAllocDefault),
        ("pinning " + in_mebibytes(count) + " of the host for the data that do not fit").c_str());
  return {static_cast<unsigned char*>(memory), [](unsigned char* held) { cudaFreeHost(held); }};
}

double sum_on_device(const double* values, std::size_t count, const Stream& stream) {
  stream.wait();
  try {
    const thrust::device_ptr<const double> first(values);
    return thrust::reduce(on(stream), first, first + count);
  } catch (const std::exception& error) {
    throw DeviceError(std::string("Thrust failed: ") + error.what());
  }
}

}  // namespace bfda::cuda
