find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
execute_process(COMMAND ${Python_EXECUTABLE} -m nanobind --cmake_dir OUTPUT_VARIABLE nanobind_ROOT
                OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
find_package(nanobind CONFIG REQUIRED)

nanobind_add_module(_core NB_STATIC NB_SUPPRESS_WARNINGS bindings.cpp data_bindings.cpp)
target_link_libraries(_core PRIVATE bfda)
target_include_directories(_core PRIVATE ${PROJECT_SOURCE_DIR}/src ${PROJECT_SOURCE_DIR}/kernels)
set_target_properties(nanobind-static PROPERTIES EXPORT_COMPILE_COMMANDS OFF)

# A package that can be imported from the build directory, for the tests.
set(package ${PROJECT_BINARY_DIR}/python/bfda)
set_target_properties(_core PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${package})
file(GLOB python_sources CONFIGURE_DEPENDS bfda/*.py bfda/*.pyi bfda/py.typed)
file(MAKE_DIRECTORY ${package})
foreach(source ${python_sources})
  configure_file(${source} ${package}/ COPYONLY)
endforeach()
file(WRITE ${package}/system-packages.txt "${bfda_packages}\n")

if(SKBUILD)
  install(TARGETS _core bfda_program LIBRARY DESTINATION bfda RUNTIME DESTINATION bfda)
  install(FILES ${package}/system-packages.txt DESTINATION bfda)
  if(BFDA_HAS_NVCC)
    install(TARGETS bfda_cuda LIBRARY DESTINATION bfda)
  endif()
endif()
