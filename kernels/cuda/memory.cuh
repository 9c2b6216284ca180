#pragma once

#include <memory>

#include "cuda/runtime.cuh"

namespace bfda::cuda {

/// Uninitialised device memory. Throws Error if there is not enough.
class DeviceBytes {
 public:
  explicit DeviceBytes(std::size_t count = 0);
  DeviceBytes(DeviceBytes&&) noexcept;
  DeviceBytes& operator=(DeviceBytes&&) noexcept;
  ~DeviceBytes();

  [[nodiscard]] unsigned char* data() const;
  [[nodiscard]] std::size_t size() const;

 private:
  struct Storage;  // Thrust is slow to compile, so one file alone sees it
  std::unique_ptr<Storage> storage_;
};

template <class T>
class DeviceArray {
 public:
  explicit DeviceArray(std::size_t count = 0) : bytes_(count * sizeof(T)) {}
  DeviceArray(const std::vector<T>& values, const Stream& stream) : DeviceArray(values.size()) {
    stream.upload(data(), values.data(), values.size());
  }

  [[nodiscard]] T* data() const { return reinterpret_cast<T*>(bytes_.data()); }
  [[nodiscard]] std::size_t size() const { return bytes_.size() / sizeof(T); }

 private:
  DeviceBytes bytes_;
};

/// Host memory that the card can copy from while it computes.
using PinnedBytes = std::unique_ptr<unsigned char, void (*)(unsigned char*)>;
PinnedBytes pin(const std::vector<unsigned char>& bytes);

/// Lays arrays one after another in a block of memory. With a null base it only measures.
class Arena {
 public:
  explicit Arena(unsigned char* base) : base_(base) {}

  template <class T>
  T* take(std::size_t count) {
    constexpr std::size_t kAlignment = 128;
    const std::size_t offset = round_up(used_, kAlignment);
    used_ = offset + count * sizeof(T);
    return base_ != nullptr ? reinterpret_cast<T*>(base_ + offset) : nullptr;
  }
  [[nodiscard]] std::size_t used() const { return used_; }

 private:
  unsigned char* base_;
  std::size_t used_ = 0;
};

/// Waits for the stream, and throws FactorisationError if any of the flags is set.
void throw_if_failed(const DeviceArray<int>& failures, const Stream& stream);

/// The indices of `keys`, grouped by key in rising order. Within a group they keep their order.
std::vector<std::vector<int>> group_by_key(std::vector<int> keys);

}  // namespace bfda::cuda
