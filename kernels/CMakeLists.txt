add_library(bfda_kernels OBJECT
  cpu/banded_tile.cpp cpu/cpu.cpp cpu/dense.cpp cpu/engine.cpp cpu/groups.cpp cpu/interweaver.cpp
  cpu/interweaving_lanes.cpp cpu/lanes.cpp cpu/likelihood.cpp cpu/likelihood_lanes.cpp
  cpu/limits.cpp cpu/single_vector.cpp cpu/smoother.cpp cpu/spline_rows.cpp cpu/subject_lanes.cpp cpu/subjects.cpp
  reference/reference.cpp reference/subjects.cpp)
target_link_libraries(bfda_kernels PRIVATE bfda_internal hwy::hwy)
# The lanes keep vectors in arrays, which the scalable instruction sets cannot. SSSE3 would add only compile time.
target_compile_definitions(bfda_kernels PRIVATE
  "HWY_DISABLED_TARGETS=(HWY_SSSE3|HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128|HWY_RVV)")
bfda_precompile(bfda_kernels)

if(BFDA_HAS_NVCC)
  add_subdirectory(cuda)
endif()
