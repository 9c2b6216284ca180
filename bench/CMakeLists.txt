find_package(benchmark CONFIG QUIET)
if(NOT benchmark_FOUND)
  message(STATUS "Google Benchmark was not found, so there are no benchmarks: ./build.sh bench installs it")
  return()
endif()

set_property(DIRECTORY PROPERTY EXCLUDE_FROM_ALL ON)
add_executable(bfda_bench sweep.cpp kernels.cpp)
set_source_files_properties(kernels.cpp PROPERTIES COMPILE_OPTIONS -march=native
                            COMPILE_DEFINITIONS HWY_COMPILE_ONLY_STATIC)
target_link_libraries(bfda_bench PRIVATE bfda bfda_internal hwy::hwy benchmark::benchmark benchmark::benchmark_main)
add_custom_target(bfda_all_benchmarks DEPENDS bfda_bench bfda_program)
