# One front-end pass, for the oldest card, is assembled for each card and kept as PTX for all others.
set(BFDA_CUDA_CARDS "75;80;86;89;90;100;120" CACHE STRING "Compute capabilities to assemble for")
execute_process(COMMAND ${CMAKE_CUDA_COMPILER} --list-gpu-code OUTPUT_VARIABLE known_cards)
set(codes compute_75)
foreach(card ${BFDA_CUDA_CARDS})
  if(known_cards MATCHES "sm_${card}\n")
    string(APPEND codes ",sm_${card}")
  endif()
endforeach()

file(GLOB sources CONFIGURE_DEPENDS *.cu)
add_library(bfda_cuda MODULE ${sources})
target_include_directories(bfda_cuda PRIVATE ${PROJECT_SOURCE_DIR}/include ${PROJECT_SOURCE_DIR}/kernels)
target_compile_definitions(bfda_cuda PRIVATE BFDA_VERSION="${PROJECT_VERSION}")
# cuBLAS and cuSOLVER are loaded when they are needed, through the run path.
target_link_libraries(bfda_cuda PRIVATE ${CMAKE_DL_LIBS})
set(BFDA_NVCC_FLAGS --extended-lambda --expt-relaxed-constexpr CACHE INTERNAL "")
target_compile_options(bfda_cuda PRIVATE ${BFDA_NVCC_FLAGS} "SHELL:-arch=compute_75 -code=${codes}"
                       $<$<BOOL:${BFDA_WERROR}>:--Werror=all-warnings>)
set_target_properties(bfda_cuda PROPERTIES
  CUDA_STANDARD 20 CUDA_ARCHITECTURES OFF CUDA_VISIBILITY_PRESET hidden LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}
  CUDA_COMPILER_LAUNCHER "${PROJECT_SOURCE_DIR}/cmake/keep_ptxas_report.sh;${CMAKE_CURRENT_BINARY_DIR}/ptxas;${CMAKE_CUDA_COMPILER_LAUNCHER}"
  # A run path that is rewritten at installation is padded with an empty entry, which means the working folder.
  BUILD_WITH_INSTALL_RPATH ON INSTALL_RPATH ${CUDAToolkit_LIBRARY_DIR})
