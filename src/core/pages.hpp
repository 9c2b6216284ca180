#pragma once

#include <sys/mman.h>

#include <cstdint>

#include "common/parallel.hpp"

namespace bfda {

/// Resizes a vector that may be huge. Most of that time goes to the kernel's clearing of new pages, so those are
/// mapped on all threads first. A kernel that cannot do so maps them as they are written.
void resize_on_threads(auto& values, std::size_t size) {
  values.reserve(size);
#ifdef MADV_POPULATE_WRITE
  constexpr std::size_t kChunk = std::size_t{1} << 22U;  // bytes, and a multiple of any page size
  char* begin = reinterpret_cast<char*>(values.data());
  const std::size_t bytes = size * sizeof(*values.data());
  const std::size_t skipped = kChunk - reinterpret_cast<std::uintptr_t>(begin) % kChunk;
  parallel_for(bytes > skipped ? (bytes - skipped) / kChunk : 0,
               [&](std::size_t chunk) { madvise(begin + skipped + chunk * kChunk, kChunk, MADV_POPULATE_WRITE); });
#endif
  values.resize(size);
}

}  // namespace bfda
