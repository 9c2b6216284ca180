# R's shared object. The library's own build adds this folder, whether from a checkout or from `engine`.
find_program(BFDA_RSCRIPT Rscript HINTS $ENV{R_HOME}/bin REQUIRED)
execute_process(
  COMMAND ${BFDA_RSCRIPT} -e "cat(R.home('include'), system.file('include', package = 'cpp11', mustWork = TRUE), sep = ';')"
  OUTPUT_VARIABLE r_headers COMMAND_ERROR_IS_FATAL ANY)

add_library(bfda_r MODULE analysis.cpp curves.cpp fit.cpp init.cpp options.cpp storage.cpp)
target_link_libraries(bfda_r PRIVATE bfda bfda_internal)
# Searched last, since cpp11 brings an older fmt that would hide ours.
list(TRANSFORM r_headers PREPEND -idirafter)
target_compile_options(bfda_r PRIVATE ${r_headers})
target_compile_options(bfda_r PRIVATE $<$<CONFIG:Release>:-O1>)
target_link_options(bfda_r PRIVATE LINKER:--exclude-libs,ALL)
set_target_properties(bfda_r PROPERTIES OUTPUT_NAME bfda PREFIX "" UNITY_BUILD ${BFDA_UNITY}
                      LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/r)
if(TARGET bfda_cuda)
  add_dependencies(bfda_r bfda_cuda)
endif()
