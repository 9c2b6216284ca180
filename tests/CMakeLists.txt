find_package(GTest CONFIG QUIET)
if(NOT GTest_FOUND)
  message(STATUS "GoogleTest was not found, so there are no tests: ./build.sh test installs it")
  return()
endif()
include(GoogleTest)
set(BFDA_TEST_PYTHON "" CACHE FILEPATH "A Python with tests/requirements.txt, for the tests of the program")

# Not part of the default target, so that a first build is quick.
add_custom_target(bfda_all_tests DEPENDS bfda_program)
add_custom_target(bfda_bundle DEPENDS bfda_program)
set_property(DIRECTORY PROPERTY EXCLUDE_FROM_ALL ON)
add_compile_options($<$<CONFIG:Release>:-O1>)

add_library(bfda_engine_suite OBJECT engine/suite.cpp)
target_link_libraries(bfda_engine_suite PUBLIC bfda bfda_internal GTest::gmock GTest::gtest_main)
target_include_directories(bfda_engine_suite PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})

file(GLOB test_sources CONFIGURE_DEPENDS unit/*.cpp)
add_executable(bfda_tests ${test_sources} engine/cpu_test.cpp engine/joint_distribution_test.cpp
  engine/marginal_test.cpp engine/subjects_joint_test.cpp fuzz/fuzz_reader.cpp)
target_link_libraries(bfda_tests PRIVATE bfda_engine_suite nlohmann_json::nlohmann_json bfda::zlib)
set_target_properties(bfda_tests PROPERTIES UNITY_BUILD ${BFDA_UNITY} UNITY_BUILD_BATCH_SIZE 5)
bfda_precompile(bfda_tests)
target_precompile_headers(bfda_tests PRIVATE <gmock/gmock.h>)
add_dependencies(bfda_all_tests bfda_tests)
gtest_discover_tests(bfda_tests DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60 NO_PRETTY_VALUES PROPERTIES LABELS unit)

# It sees only what a user's program does.
add_executable(bfda_compatibility compatibility/program.cpp)
target_link_libraries(bfda_compatibility PRIVATE bfda)
add_dependencies(bfda_all_tests bfda_compatibility)
add_test(NAME compatibility.cpp COMMAND bfda_compatibility ${CMAKE_CURRENT_BINARY_DIR})
set_tests_properties(compatibility.cpp PROPERTIES LABELS unit)

set(r_library ${PROJECT_BINARY_DIR}/r/library)
if(BFDA_R)
  add_test(NAME r.install COMMAND ${PROJECT_SOURCE_DIR}/src/r/tools/install.sh ${PROJECT_BINARY_DIR} ${r_library})
  set_tests_properties(r.install PROPERTIES LABELS r FIXTURES_SETUP r_package)
  # R's check runs the examples, the package's own tests and the vignette.
  add_test(NAME r.check COMMAND R CMD check --no-manual bfda_${PROJECT_VERSION}.tar.gz
           WORKING_DIRECTORY ${PROJECT_BINARY_DIR}/r)
  set_tests_properties(r.check PROPERTIES LABELS r FIXTURES_REQUIRED r_package FAIL_REGULAR_EXPRESSION "WARNING"
                       ENVIRONMENT "BFDA_PREBUILT=${PROJECT_BINARY_DIR};R_PROFILE_USER=${CMAKE_CURRENT_SOURCE_DIR}/offline.Rprofile")
endif()

if(BFDA_TEST_PYTHON)
  file(GLOB program_tests CONFIGURE_DEPENDS cli/test_*.py)
  if(NOT BFDA_PYTHON)
    list(FILTER program_tests EXCLUDE REGEX "test_(python|frames)")
  endif()
  if(NOT BFDA_PYTHON OR NOT BFDA_R)
    list(FILTER program_tests EXCLUDE REGEX "test_(manual|languages)")
  endif()
  foreach(file ${program_tests})
    cmake_path(GET file STEM name)
    add_test(NAME cli.${name} COMMAND ${BFDA_TEST_PYTHON} -m pytest -q -rs -p no:cacheprovider ${file})
    set_tests_properties(cli.${name} PROPERTIES LABELS cli ENVIRONMENT
      "BFDA_PROGRAM=$<TARGET_FILE:bfda_program>;PYTHONPATH=${PROJECT_BINARY_DIR}/python;MPLBACKEND=Agg;R_LIBS=${r_library}")
    if(name MATCHES "manual|languages")
      set_tests_properties(cli.${name} PROPERTIES FIXTURES_REQUIRED r_package)
    endif()
  endforeach()
endif()

if(BFDA_HAS_TOOLKIT)
  add_subdirectory(cuda_host)
endif()
