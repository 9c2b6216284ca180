// Annotations for code that both the host compiler and nvcc build.
#pragma once

#ifdef __CUDACC__
#define BFDA_PORTABLE __host__ __device__ __forceinline__
#else
#define BFDA_PORTABLE inline
#endif
