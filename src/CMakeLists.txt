file(GLOB library_sources CONFIGURE_DEPENDS
  api/*.cpp basis/*.cpp core/*.cpp io/*.cpp posterior/*.cpp prior/*.cpp sampler/*.cpp simulate/*.cpp)
add_library(bfda STATIC ${library_sources} $<TARGET_OBJECTS:bfda_kernels>)
add_library(bfda::bfda ALIAS bfda)
target_include_directories(bfda PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
target_compile_features(bfda PUBLIC cxx_std_20)
target_link_libraries(bfda PRIVATE
  bfda_internal hwy::hwy nlohmann_json::nlohmann_json bfda::boost_math bfda::netcdf bfda::nlopt ${CMAKE_DL_LIBS})
set_source_files_properties(core/version.cpp PROPERTIES COMPILE_DEFINITIONS BFDA_VERSION="${PROJECT_VERSION}")
file(RELATIVE_PATH module_from_program ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR}/bfda)
set_property(SOURCE sampler/gpu.cpp PROPERTY COMPILE_DEFINITIONS
  BFDA_MODULE_FROM_PROGRAM="${module_from_program}" BFDA_MODULE_FOLDER="${CMAKE_INSTALL_FULL_LIBDIR}/bfda")
# The hot loops are in the kernels. Here -O3 would cost compile time and gain nothing.
target_compile_options(bfda PRIVATE $<$<CONFIG:Release>:-O2>)
bfda_precompile(bfda)

add_library(bfda_commands STATIC cli/arguments.cpp cli/commands.cpp cli/console.cpp cli/fit_command.cpp cli/values.cpp)
target_link_libraries(bfda_commands PUBLIC bfda bfda_internal PRIVATE CLI11::CLI11)
target_compile_options(bfda_commands PRIVATE $<$<CONFIG:Release>:-O1>)

add_executable(bfda_program cli/main.cpp)
target_link_libraries(bfda_program PRIVATE bfda_commands)
set_target_properties(bfda_program PROPERTIES OUTPUT_NAME bfda)
