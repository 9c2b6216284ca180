find_package(benchmark CONFIG QUIET)
if(NOT benchmark_FOUND)
  message(STATUS "Google Benchmark was not found, so there are no benchmarks: ./build.sh bench installs it")
  return()
endif()

set_property(DIRECTORY PROPERTY EXCLUDE_FROM_ALL ON)
# A library of its own, with hidden symbols, so that the linker cannot mix its Eigen with the program's.
add_library(bfda_native_eigen SHARED native_eigen.cpp ${PROJECT_SOURCE_DIR}/kernels/reference/reference.cpp)
target_link_libraries(bfda_native_eigen PRIVATE bfda_internal)
target_compile_options(bfda_native_eigen PRIVATE -march=native -Wno-uninitialized -Wno-array-bounds)
set_target_properties(bfda_native_eigen PROPERTIES CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)

add_executable(bfda_bench sweep.cpp kernels.cpp)
set_source_files_properties(kernels.cpp PROPERTIES COMPILE_OPTIONS -march=native
                            COMPILE_DEFINITIONS HWY_COMPILE_ONLY_STATIC)
target_link_libraries(bfda_bench PRIVATE bfda bfda_internal bfda_native_eigen hwy::hwy benchmark::benchmark
  benchmark::benchmark_main)
add_library(bfda_serial_time MODULE serial_time.cpp)
target_link_libraries(bfda_serial_time PRIVATE ${CMAKE_DL_LIBS})
set_target_properties(bfda_serial_time PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
add_custom_target(bfda_all_benchmarks DEPENDS bfda_bench bfda_serial_time bfda_program)
if(TARGET bfda_cuda_host)
  add_library(bfda_free_gpu MODULE free_gpu.cpp)
  target_link_libraries(bfda_free_gpu PRIVATE bfda bfda_internal ${CMAKE_DL_LIBS})
  target_compile_definitions(bfda_free_gpu PRIVATE BFDA_VERSION="${PROJECT_VERSION}")
  set_target_properties(bfda_free_gpu PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
  add_dependencies(bfda_all_benchmarks bfda_free_gpu bfda_cuda_host)
endif()
