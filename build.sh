#!/usr/bin/env bash
# Installs what is missing, then builds build/bfda.
set -euo pipefail
cd "$(dirname "$0")"

usage() {
  cat <<'END'
usage: ./build.sh [demo | r | python | bundle | test | bench | accuracy | examples | lint]

  (nothing)  install what is missing and build build/bfda
  demo       the same, then fit the shipped example
  r          the same, then install R and the R package
  python     install the Python package into the active virtual environment, or else into .venv
  bundle     make a tarball that runs anywhere without root or a network, with the CUDA engine and its tests
  test       the same, then run the tests
  bench      the same, then run the benchmarks of speed
  accuracy   the same, then run the benchmark of accuracy
  examples   the same, then reproduce the paper's examples
  lint       run the linters and the type checker

Further arguments go to ctest or to the benchmark. BFDA_BUILD_DIR names another build directory,
and BFDA_CMAKE_FLAGS adds flags for CMake.
END
}

mode=${1:-build}
shift || true
build=${BFDA_BUILD_DIR:-build}
venv=$PWD/build/venv
with_python=(-DBFDA_PYTHON=ON "-DPython_EXECUTABLE=$venv/bin/python")

# Installs the missing packages of the named groups of cmake/packages.txt.
install_packages() {
  local wanted missing=() group package sudo=()
  wanted=$(for group in "$@"; do sed -n "s/^$group //p" cmake/packages.txt; done | tr ' ' '\n' | sort -u)
  if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian or Ubuntu, so install the equivalents of these yourself: ${wanted//$'\n'/ }" >&2
    return
  fi
  for package in $wanted; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] || missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  echo "Installing missing packages: ${missing[*]}" >&2
  if ((EUID != 0)); then
    if ! command -v sudo >/dev/null; then
      echo "That needs root, and there is no sudo. As root, run: apt-get install ${missing[*]}" >&2
      exit 1
    fi
    sudo=(sudo)
  fi
  "${sudo[@]}" apt-get update -qq || echo "The package lists could not be refreshed; trying the old ones." >&2
  "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# Installs a requirements file into the project's own virtual environment, unless that was done already.
install_python() {
  local stamp=$venv/${1//\//-}
  cmp -s "$1" "$stamp" && return
  echo "Installing $1 into $venv" >&2
  [[ -x $venv/bin/pip ]] || python3 -m venv "$venv"
  "$venv/bin/pip" install --quiet --disable-pip-version-check -r "$1"
  cp "$1" "$stamp"
}

configure() {
  local flags
  read -ra flags <<<"${BFDA_CMAKE_FLAGS:-}"
  cmake -S . -B "$build" -G Ninja --log-level=NOTICE "$@" "${flags[@]}"
}

compile() {
  cmake --build "$build" --parallel "$(sh cmake/jobs.sh)" --target all "$@"
}

case $mode in
  build | demo)
    install_packages tools libraries mpi
    configure
    compile
    echo "Built $build/bfda"
    if [[ $mode == demo ]]; then
      echo "Fitting 61 years of monthly sea temperatures (examples/sea-temperature)"
      "$build/bfda" fit examples/sea-temperature/data.csv -o "$build/demo"
    fi
    ;;
  r)
    install_packages tools libraries mpi r
    configure -DBFDA_R=ON
    compile
    src/r/tools/install.sh "$build" "$@"
    ;;
  python)
    install_packages tools libraries python
    target=${VIRTUAL_ENV:-$PWD/.venv}
    [[ -x $target/bin/pip ]] || python3 -m venv "$target"
    install_python packaging/requirements.txt
    rm -rf "$build/wheels" build-wheel
    echo "Compiling the wheel, which takes a few minutes"
    CMAKE_BUILD_PARALLEL_LEVEL=$(sh cmake/jobs.sh) CMAKE_ARGS=${BFDA_CMAKE_FLAGS:-} \
      "$target/bin/pip" wheel --quiet --disable-pip-version-check --no-deps --wheel-dir build-wheel/plain .
    # The wheel takes in every library but NVIDIA's and those that all manylinux systems have.
    PATH=$venv/bin:$PATH auditwheel repair --exclude 'libcu[bds]*' --exclude 'libnvJitLink*' --wheel-dir "$build/wheels" \
      build-wheel/plain/*.whl 2>build-wheel/repair.log || { cat build-wheel/repair.log >&2; exit 1; }
    rm -rf build-wheel
    "$target/bin/pip" install --quiet --disable-pip-version-check --force-reinstall --no-deps "$build"/wheels/*.whl
    "$target/bin/pip" install --quiet --disable-pip-version-check "$build"/wheels/*.whl matplotlib
    echo "Installed. To use it, run: source $target/bin/activate"
    ;;
  bundle)
    install_packages tools libraries mpi bundle
    configure
    compile bfda_bundle
    packaging/bundle.sh "$build"
    ;;
  test)
    install_packages tools libraries mpi r python test
    install_python tests/requirements.txt
    configure -DBFDA_R=ON -DBFDA_TEST_PYTHON="$venv/bin/python" "${with_python[@]}"
    compile bfda_all_tests
    OMP_WAIT_POLICY=passive ctest --test-dir "$build" --parallel "$(nproc)" --output-on-failure --no-tests=error "$@"
    ;;
  bench | accuracy)
    install_packages tools libraries mpi python bench
    install_python bench/requirements.txt
    configure
    compile bfda_all_benchmarks
    BFDA_BUILD_DIR=$build "$venv/bin/python" "bench/${mode/bench/speed}.py" "$@"
    ;;
  examples)
    install_packages tools libraries mpi python bench
    install_python tests/requirements.txt
    configure "${with_python[@]}"
    compile
    for script in "$PWD"/examples/paper/*.py; do (cd "$build" && PYTHONPATH=python "$venv/bin/python" "$script"); done
    ;;
  lint)
    install_packages tools libraries mpi r python test lint
    install_python tests/requirements.txt
    install_python .ci/requirements.txt
    build=build/lint
    configure -DCMAKE_DISABLE_PRECOMPILE_HEADERS=ON -DBFDA_R=ON "${with_python[@]}"
    PATH=$venv/bin:$PATH .ci/lint "$build"
    ;;
  -h | --help | help) usage ;;
  *)
    usage >&2
    exit 2
    ;;
esac
