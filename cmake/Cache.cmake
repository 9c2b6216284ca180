# ccache, if it is installed. Paths are hashed relative to the build directory, so that the builds of the wheel and of the
# R package, which also lie one level below their sources, reuse the objects of build/.
option(BFDA_CCACHE "Compile through ccache if it is found" ON)
find_program(BFDA_CCACHE_PROGRAM ccache)
if(BFDA_CCACHE AND BFDA_CCACHE_PROGRAM AND NOT CMAKE_CXX_COMPILER_LAUNCHER)
  set(settings CCACHE_BASEDIR=${PROJECT_SOURCE_DIR})
  # nvcc preprocesses once for each architecture, so only the source files themselves are a safe key.
  set(CMAKE_CUDA_COMPILER_LAUNCHER env ${settings} CCACHE_DEPEND=1 ${BFDA_CCACHE_PROGRAM})
  # The compiler's name is hashed too, and pip calls it g++ where CMake by itself takes c++.
  find_program(BFDA_DEFAULT_CXX c++)
  file(REAL_PATH ${BFDA_DEFAULT_CXX} default_compiler)
  file(REAL_PATH ${CMAKE_CXX_COMPILER} own_compiler)
  if(own_compiler STREQUAL default_compiler AND NOT own_compiler MATCHES "ccache$")
    list(APPEND settings CCACHE_COMPILER=${BFDA_DEFAULT_CXX})
  endif()
  set(CMAKE_CXX_COMPILER_LAUNCHER env ${settings}
      CCACHE_SLOPPINESS=pch_defines,time_macros,include_file_mtime,include_file_ctime ${BFDA_CCACHE_PROGRAM})
  # Without these, ccache cannot cache what uses a precompiled header.
  add_compile_options($<$<COMPILE_LANG_AND_ID:CXX,GNU>:-fpch-preprocess>
                      "$<$<COMPILE_LANG_AND_ID:CXX,Clang>:SHELL:-Xclang -fno-pch-timestamp>")
endif()
