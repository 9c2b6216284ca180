# The report's page, style and scripts become string constants, so that the program needs no data files.
set(assets "#pragma once\n\n#include <string_view>\n\nnamespace bfda::assets {\n")
foreach(entry PageHtml:page.html StyleCss:style.css PlotsJs:plots.js FitJs:fit.js RegressionJs:regression.js
        ClassificationJs:classification.js)
  string(REPLACE ":" ";" entry ${entry})
  list(GET entry 0 name)
  list(GET entry 1 file)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS report/assets/${file})
  file(READ report/assets/${file} content)
  string(APPEND assets "constexpr std::string_view k${name} = R\"asset(${content})asset\";\n")
endforeach()
file(GENERATE OUTPUT generated/report_assets.hpp CONTENT "${assets}}\n")

add_library(bfda STATIC $<TARGET_OBJECTS:bfda_kernels>)
add_library(bfda::bfda ALIAS bfda)
# A folder is compiled as one unit, so that Eigen's templates are instantiated once for it.
foreach(folder selection posterior sampler analysis api basis condition core data io io/reading migrations model report
        selection/markov simulate)
  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*.cpp)
  target_sources(bfda PRIVATE ${sources})
  string(REPLACE "/" "_" group ${folder})
  set_source_files_properties(${sources} PROPERTIES UNITY_GROUP ${group})
endforeach()
set_target_properties(bfda PROPERTIES UNITY_BUILD ${BFDA_UNITY} UNITY_BUILD_MODE GROUP)
target_include_directories(bfda
  PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>
  PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/generated)
target_compile_features(bfda PUBLIC cxx_std_20)
target_link_libraries(bfda PRIVATE "$<BUILD_INTERFACE:bfda_internal;bfda_dependencies>")
file(RELATIVE_PATH module_from_program ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR}/bfda)
target_compile_definitions(bfda PRIVATE BFDA_VERSION="${PROJECT_VERSION}")
# Only this file depends on the prefix, so that builds for other prefixes share the rest.
set_source_files_properties(sampler/gpu.cpp PROPERTIES SKIP_PRECOMPILE_HEADERS ON COMPILE_DEFINITIONS
  "BFDA_MODULE_FROM_PROGRAM=\"${module_from_program}\";BFDA_MODULE_FOLDER=\"${CMAKE_INSTALL_FULL_LIBDIR}/bfda\"")
# The hot loops are in the kernels. Here -O3 would cost compile time and gain nothing.
target_compile_options(bfda PRIVATE $<$<CONFIG:Release>:-O2>)
bfda_precompile(bfda)

add_library(bfda_commands STATIC
  cli/analysis_commands.cpp cli/arguments.cpp cli/commands.cpp cli/console.cpp cli/fit_command.cpp
  cli/help.cpp cli/machine_commands.cpp cli/values.cpp)
target_link_libraries(bfda_commands PUBLIC bfda bfda_internal PRIVATE CLI11::CLI11)
target_compile_options(bfda_commands PRIVATE $<$<CONFIG:Release>:-O1>)
set_target_properties(bfda_commands PROPERTIES UNITY_BUILD ${BFDA_UNITY} UNITY_BUILD_BATCH_SIZE 0)

add_executable(bfda_program cli/main.cpp)
target_link_libraries(bfda_program PRIVATE bfda_commands)
set_target_properties(bfda_program PROPERTIES OUTPUT_NAME bfda)

if(MPI_CXX_FOUND)
  add_executable(bfda_mpi cli/mpi_main.cpp)
  target_link_libraries(bfda_mpi PRIVATE bfda_commands MPI::MPI_CXX)
  set_target_properties(bfda_mpi PROPERTIES OUTPUT_NAME bfda-mpi)
endif()
