# Sets BFDA_HAS_TOOLKIT if the CUDA toolkit's headers are there, and BFDA_HAS_NVCC if the engine can be built too.
option(BFDA_CUDA "Build the CUDA engine if nvcc is found" ON)
if(BFDA_CUDA)
  find_package(CUDAToolkit 12 QUIET)
endif()
if(BFDA_CUDA AND CUDAToolkit_FOUND AND TARGET CUDA::cusolver)
  set(BFDA_HAS_TOOLKIT ON)
else()
  message(NOTICE "Building without the CUDA engine: it needs the CUDA toolkit 12 or later, and BFDA_CUDA=ON")
endif()

# nvcc's code cannot be sanitised. Those builds run the same sources on the tests' stand-in.
if(BFDA_HAS_TOOLKIT AND NOT BFDA_SANITIZE)
  if(NOT CMAKE_CUDA_COMPILER AND NOT DEFINED ENV{CUDACXX})
    set(CMAKE_CUDA_COMPILER ${CUDAToolkit_NVCC_EXECUTABLE} CACHE FILEPATH "")
  endif()
  enable_language(CUDA)
  # CMake 3.25 does not know nvcc's flag for C++20.
  set(CMAKE_CUDA20_STANDARD_COMPILE_OPTION -std=c++20)
  set(CMAKE_CUDA20_EXTENSION_COMPILE_OPTION -std=c++20)
  set(BFDA_HAS_NVCC ON)
endif()
