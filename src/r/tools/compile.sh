#!/bin/sh
# Run by R in src. It builds the library and the binding with CMake, and leaves the shared objects where R takes them.
# BFDA_PREBUILT names a checkout's build directory that has them already, and BFDA_CMAKE_FLAGS adds flags for CMake.
set -eu

build=${BFDA_PREBUILT:-}
if [ -z "$build" ]; then
  if ! command -v cmake >/dev/null; then
    echo "bfda needs CMake and some libraries. On Debian or Ubuntu, run:" >&2
    echo "  sudo apt-get install $(sed -n -E 's/^(tools|libraries) //p' engine/cmake/packages.txt | xargs)" >&2
    exit 1
  fi
  build=$PWD/engine/build
  trap 'rm -rf "$build"' EXIT
  unset MAKEFLAGS MAKELEVEL
  if command -v ninja >/dev/null; then export CMAKE_GENERATOR=Ninja; fi
  # shellcheck disable=SC2086
  cmake -S engine -B "$build" --log-level=NOTICE -DBFDA_R=ON -DBFDA_R_PACKAGE="$PWD" \
    -DBFDA_TESTS=OFF -DBFDA_BENCHMARKS=OFF -DBFDA_MPI=OFF ${BFDA_CMAKE_FLAGS:-}
  cmake --build "$build" --target bfda_r --parallel "$(sh engine/cmake/jobs.sh)"
fi
cp "$build/r/bfda.so" .
if [ -f "$build/libbfda_cuda.so" ]; then cp "$build/libbfda_cuda.so" .; fi
