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

# enable_language would end the configuration if nvcc refuses the host compiler, as it does any that is newer than itself.
if(BFDA_HAS_TOOLKIT AND NOT CMAKE_CUDA_COMPILER_WORKS)
  set(nvcc ${CMAKE_CUDA_COMPILER} $ENV{CUDACXX} ${CUDAToolkit_NVCC_EXECUTABLE})
  list(GET nvcc 0 nvcc)
  set(host ${CMAKE_CUDA_HOST_COMPILER} $ENV{CUDAHOSTCXX})
  list(TRANSFORM host PREPEND -ccbin=)
  set(probe ${PROJECT_BINARY_DIR}/CMakeFiles/nvcc_probe.cu)
  file(WRITE ${probe} "#include <span>\n#include <string>\n__global__ void probe() {}\n")
  execute_process(COMMAND ${nvcc} ${host} -std=c++20 -c ${probe} -o ${probe}.o RESULT_VARIABLE failed
                  OUTPUT_VARIABLE complaint ERROR_VARIABLE complaint)
  if(failed)
    string(REGEX MATCH "[^\n]*(error|fatal)[^\n]*" reason "${complaint}")
    message(NOTICE "Building without the CUDA engine: ${nvcc} does not work with this host compiler. Set CUDAHOSTCXX to "
                   "one that it supports.\n  ${reason}")
    set(BFDA_HAS_TOOLKIT OFF)
  endif()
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
