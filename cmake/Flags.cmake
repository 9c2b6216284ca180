# No -march: the CPU engine chooses its instruction set at run time, so one binary serves every machine.
add_library(bfda_internal INTERFACE)
target_include_directories(bfda_internal INTERFACE
  ${PROJECT_SOURCE_DIR}/include ${PROJECT_SOURCE_DIR}/src ${PROJECT_SOURCE_DIR}/kernels)
target_link_libraries(bfda_internal INTERFACE Eigen3::Eigen fmt::fmt OpenMP::OpenMP_CXX bfda::random123)
# Eigen's own threads would make sums depend on the thread count.
target_compile_definitions(bfda_internal INTERFACE EIGEN_DONT_PARALLELIZE)
target_compile_options(bfda_internal INTERFACE
  -Wall -Wextra -Wshadow -Wno-missing-field-initializers -fno-math-errno
  $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized -Wno-psabi -fno-semantic-interposition>
  $<$<BOOL:${BFDA_WERROR}>:-Werror>)
# Recent versions of GCC report bounds in fmt's digit buffers that are never exceeded.
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU AND CMAKE_CXX_COMPILER_VERSION VERSION_GREATER_EQUAL 13)
  target_compile_options(bfda_internal INTERFACE -Wno-array-bounds)
endif()

if(BFDA_SANITIZE)
  add_compile_options(-O1 -fsanitize=${BFDA_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer)
  if(BFDA_SANITIZE MATCHES undefined)
    # The address sanitizer finds these faults too, and in Eigen's templates they triple the compile time.
    add_compile_options(-fno-sanitize=null,alignment,vptr,pointer-overflow,object-size -fno-sanitize-address-use-after-scope)
  endif()
  add_link_options(-fsanitize=${BFDA_SANITIZE})
endif()

# Parsing Eigen would otherwise be a third of the build.
function(bfda_precompile target)
  target_precompile_headers(${target} PRIVATE <Eigen/Core> <fmt/format.h> <algorithm> <chrono> <filesystem> <functional>
                            <memory> <span> <stop_token> <unordered_map> <variant>)
endfunction()
