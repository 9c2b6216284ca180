# Every library comes from the system. A missing one is reported with the command that installs them all.
file(STRINGS ${PROJECT_SOURCE_DIR}/cmake/packages.txt bfda_package_line REGEX "^libraries ")
string(REPLACE "libraries " "" bfda_packages "${bfda_package_line}")

function(bfda_missing what)
  message(FATAL_ERROR "bfda needs ${what}, which was not found. On Debian or Ubuntu, run:\n"
                      "  sudo apt-get install ${bfda_packages}\n")
endfunction()

macro(bfda_require package)
  find_package(${package} ${ARGN} QUIET)
  if(NOT ${package}_FOUND)
    bfda_missing(${package})
  endif()
endmacro()

# For libraries whose Debian packages ship no usable CMake configuration. Defines bfda::<name>.
function(bfda_require_plain name header)
  find_path(${name}_INCLUDE_DIR ${header})
  if(ARGN)
    find_library(${name}_LIBRARY ${ARGN})
  endif()
  if(NOT ${name}_INCLUDE_DIR OR (ARGN AND NOT ${name}_LIBRARY))
    bfda_missing(${name})
  endif()
  add_library(bfda::${name} INTERFACE IMPORTED)
  target_include_directories(bfda::${name} INTERFACE ${${name}_INCLUDE_DIR})
  target_link_libraries(bfda::${name} INTERFACE ${${name}_LIBRARY})
endfunction()

bfda_require(OpenMP COMPONENTS CXX)
bfda_require(Eigen3 3.4 CONFIG)
bfda_require(hwy CONFIG)
bfda_require(fmt CONFIG)
bfda_require(nlohmann_json CONFIG)
bfda_require(CLI11 CONFIG)
bfda_require_plain(boost_math boost/math/special_functions/bessel.hpp)
bfda_require_plain(random123 Random123/philox.h)
bfda_require_plain(netcdf netcdf.h netcdf)
bfda_require_plain(nlopt nlopt.h nlopt)
bfda_require_plain(matio matio.h matio)
bfda_require_plain(zlib zlib.h z)
bfda_require_plain(zip zip.h zip)
bfda_require_plain(expat expat.h expat)
bfda_require_plain(utf8proc utf8proc.h utf8proc)

add_library(bfda_dependencies INTERFACE)
target_link_libraries(bfda_dependencies INTERFACE hwy::hwy nlohmann_json::nlohmann_json bfda::boost_math bfda::netcdf
  bfda::nlopt bfda::matio bfda::zlib bfda::zip bfda::expat bfda::utf8proc ${CMAKE_DL_LIBS})

if(BFDA_MPI)
  set(MPI_CXX_SKIP_MPICXX ON)
  find_package(MPI QUIET COMPONENTS CXX)
endif()
