# ccache, if it is installed. Paths are hashed relative to the build directory, so that the builds of the wheel and of the
# R package, which also lie one level below their sources, reuse the objects of build/.
option(BFDA_CCACHE "Compile through ccache if it is found" ON)
find_program(BFDA_CCACHE_PROGRAM ccache)
if(BFDA_CCACHE AND BFDA_CCACHE_PROGRAM AND NOT CMAKE_CXX_COMPILER_LAUNCHER)
  set(CMAKE_CXX_COMPILER_LAUNCHER env CCACHE_BASEDIR=${PROJECT_SOURCE_DIR}
      CCACHE_SLOPPINESS=pch_defines,time_macros,include_file_mtime,include_file_ctime ${BFDA_CCACHE_PROGRAM})
  # Without these, ccache cannot cache what uses a precompiled header.
  add_compile_options($<$<COMPILE_LANG_AND_ID:CXX,GNU>:-fpch-preprocess>
                      "$<$<COMPILE_LANG_AND_ID:CXX,Clang>:SHELL:-Xclang -fno-pch-timestamp>")
endif()
