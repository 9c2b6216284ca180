#pragma once

#include <memory>

#include "cuda/runtime.cuh"

namespace bfda::cuda {

/// Uninitialised device memory. Throws DeviceError if there is not enough.
class DeviceBytes {
 public:
  explicit DeviceBytes(std::size_t count = 0);

  [[nodiscard]] unsigned char* data() const { return bytes_.get(); }
  [[nodiscard]] std::size_t size() const { return bytes_ ? size_ : 0; }
  /// Loses the contents if it has to grow.
  void reserve(std::size_t count) {
    if (count <= size()) return;
    bytes_.reset();
    *this = DeviceBytes(count);
  }

 private:
  struct Free {
    void operator()(unsigned char* bytes) const { cudaFree(bytes); }
  };
  std::unique_ptr<unsigned char, Free> bytes_;
  std::size_t size_;
};

template <class T>
class DeviceArray {
 public:
  explicit DeviceArray(std::size_t count = 0) : bytes_(count * sizeof(T)) {}
  DeviceArray(std::vector<T> values, const Stream& stream) : DeviceArray(values.size()) {
    stream.upload(data(), std::move(values));
  }

  [[nodiscard]] T* data() const { return reinterpret_cast<T*>(bytes_.data()); }
  [[nodiscard]] std::size_t size() const { return bytes_.size() / sizeof(T); }

 private:
  DeviceBytes bytes_;
};

/// Host memory that the GPU can copy from while it computes.
using PinnedBytes = std::unique_ptr<unsigned char, void (*)(unsigned char*)>;
PinnedBytes pinned_bytes(std::size_t count);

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

/// Makes room in `memory` for what `lay_out(arena)` takes, and returns what it returns there.
template <class LayOut>
auto place_in(DeviceBytes& memory, const LayOut& lay_out) {
  Arena measuring(nullptr);
  lay_out(measuring);
  memory.reserve(measuring.used());
  Arena arena(memory.data());
  return lay_out(arena);
}

/// Waits for the stream, and allocates. It is not for use within a pass.
double sum_on_device(const double* values, std::size_t count, const Stream& stream);

}  // namespace bfda::cuda
