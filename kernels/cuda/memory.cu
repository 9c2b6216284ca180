#include <thrust/device_vector.h>
#include <thrust/execution_policy.h>
#include <thrust/iterator/constant_iterator.h>
#include <thrust/iterator/discard_iterator.h>
#include <thrust/reduce.h>
#include <thrust/sequence.h>
#include <thrust/sort.h>

#include "cuda/memory.cuh"

namespace bfda::cuda {

/// Names the size when it fails, and leaves the memory unwritten.
template <class T>
struct Allocator {
  using value_type = T;
  using pointer = thrust::device_ptr<T>;
  using const_pointer = thrust::device_ptr<const T>;
  using reference = thrust::device_reference<T>;
  using const_reference = thrust::device_reference<const T>;

  pointer allocate(std::size_t count) {
    void* memory = nullptr;
    const std::string what =
        "allocating " + std::to_string(divide_up<std::size_t>(count * sizeof(T), 1U << 20U)) + " MiB";
    check(cudaMalloc(&memory, count * sizeof(T)), what.c_str());
    return pointer(static_cast<T*>(memory));
  }
  void deallocate(pointer memory, std::size_t /*count*/) noexcept { cudaFree(memory.get()); }
  __host__ __device__ void construct(T* /*place*/) {}
  bool operator==(const Allocator& /*other*/) const { return true; }
};

namespace {

auto on(const Stream& stream) {
#ifdef __CUDACC__
  return thrust::cuda::par.on(stream);
#else
  (void)stream;
  return thrust::device;
#endif
}

}  // namespace

struct DeviceBytes::Storage {
  thrust::device_vector<unsigned char, Allocator<unsigned char>> bytes;
  explicit Storage(std::size_t count) : bytes(count) {}
};

DeviceBytes::DeviceBytes(std::size_t count) : storage_(count > 0 ? std::make_unique<Storage>(count) : nullptr) {}
DeviceBytes::DeviceBytes(DeviceBytes&&) noexcept = default;
DeviceBytes& DeviceBytes::operator=(DeviceBytes&&) noexcept = default;
DeviceBytes::~DeviceBytes() = default;

unsigned char* DeviceBytes::data() const {
  return storage_ ? thrust::raw_pointer_cast(storage_->bytes.data()) : nullptr;
}

std::size_t DeviceBytes::size() const {
  return storage_ ? storage_->bytes.size() : 0;
}

PinnedBytes pin(const std::vector<unsigned char>& bytes) {
  void* memory = nullptr;
  check(cudaHostAlloc(&memory, bytes.size(), cudaHostAllocDefault), "pinning host memory for the data that do not fit");
  PinnedBytes pinned(static_cast<unsigned char*>(memory), [](unsigned char* held) { cudaFreeHost(held); });
  std::copy(bytes.begin(), bytes.end(), pinned.get());
  return pinned;
}

void throw_if_failed(const DeviceArray<int>& failures, const Stream& stream) {
  stream.wait();
  const thrust::device_ptr<const int> flags(failures.data());
  if (thrust::reduce(on(stream), flags, flags + failures.size()) != 0) throw FactorisationError();
}

std::vector<std::vector<int>> group_by_key(std::vector<int> keys) {
  std::vector<int> order(keys.size());
  std::vector<int> sizes(keys.size());
  thrust::sequence(thrust::host, order.data(), order.data() + order.size());
  thrust::stable_sort_by_key(thrust::host, keys.data(), keys.data() + keys.size(), order.data());
  const int* end =
      thrust::reduce_by_key(thrust::host, keys.data(), keys.data() + keys.size(), thrust::make_constant_iterator(1),
                            thrust::make_discard_iterator(), sizes.data())
          .second;
  std::vector<std::vector<int>> groups;
  auto next = order.begin();
  for (const int* size = sizes.data(); size != end; next += *size++) groups.emplace_back(next, next + *size);
  return groups;
}

}  // namespace bfda::cuda
