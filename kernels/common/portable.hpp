// Foundations for code that both the host compiler and nvcc build.
#pragma once

#ifdef __CUDACC__
#define BFDA_PORTABLE __host__ __device__ __forceinline__
#else
#define BFDA_PORTABLE inline
#endif

namespace bfda {

/// The base of interfaces, and of whatever owns something that must be given back once.
struct Uncopied {
  Uncopied() = default;
  Uncopied(const Uncopied&) = delete;
  Uncopied& operator=(const Uncopied&) = delete;
};

}  // namespace bfda
