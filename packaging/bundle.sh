#!/usr/bin/env bash
# usage: bundle.sh BUILD_DIR
# Packs the program, the CUDA engine and its test suite with every library but glibc's and NVIDIA's, and prints the
# tarball's path.
set -euo pipefail
root=$(realpath "$(dirname "$0")/..")
build=$(realpath "$1")
name=bfda-$("$build/bfda" --version | cut -d' ' -f2)-linux-$(uname -m)
tree=$build/bundle/$name
rm -rf "$tree"
mkdir -p "$tree"/{bin,lib/bfda,share/licences}

install -s "$build/bfda" "$tree/bin"
if [[ -f $build/libbfda_cuda.so ]]; then
  install -s "$build/libbfda_cuda.so" "$tree/lib/bfda"
  install -s "$build/bfda_cuda_tests" "$tree/bin/bfda-gpu-tests"
else
  echo "This build has no CUDA engine, so the bundle is for the CPU alone." >&2
fi
cp -r "$root"/{README.md,LICENSE,docs} "$root/examples/sea-temperature" "$tree/share"

of_glibc='ld-linux.*|lib(c|m|mvec|dl|pthread|rt|resolv|util|anl)\.so.*'
of_nvidia='lib(cuda|cudart|cublas|cublasLt|cusolver|cusparse|nvJitLink)\.so.*'
find "$tree/bin" "$tree/lib" -type f -exec ldd {} + | awk '$2 == "=>" && $3 ~ /^\// { print $3 }' | sort -u |
  grep -Ev "/($of_glibc|$of_nvidia)$" >"$build/bundle/libraries.txt"
while read -r library; do
  install -m 644 "$library" "$tree/lib"
  # shellcheck disable=SC2016
  patchelf --set-rpath '$ORIGIN' "$tree/lib/${library##*/}"
  if package=$(dpkg-query -S "*/$(basename "$(realpath "$library")")" 2>/dev/null | head -1 | cut -d: -f1); then
    cp "/usr/share/doc/$package/copyright" "$tree/share/licences/$package" 2>/dev/null || true
  fi
done <"$build/bundle/libraries.txt"
# shellcheck disable=SC2016
find "$tree/bin" -type f -exec patchelf --set-rpath '$ORIGIN/../lib' {} \;
# shellcheck disable=SC2016
find "$tree/lib/bfda" -type f -exec patchelf --set-rpath '$ORIGIN/..:/usr/local/cuda/lib64' {} \;

tar -C "$build/bundle" --owner=0 --group=0 -czf "$build/$name.tar.gz" "$name"
echo "$build/$name.tar.gz"
