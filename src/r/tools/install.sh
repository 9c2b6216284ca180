#!/usr/bin/env bash
# usage: install.sh BUILD_DIR [R_LIBRARY]
# Makes the package's tarball in BUILD_DIR/r, and installs it with the shared object that a checkout's build made.
set -euo pipefail
package=$(realpath "$(dirname "$0")/..")
BFDA_PREBUILT=$(realpath "$1")
export BFDA_PREBUILT
library=${2:-$(Rscript -e 'first <- .libPaths()[1]' -e 'cat(if (file.access(first, 2) == 0) first else path.expand(Sys.getenv("R_LIBS_USER")))')}
mkdir -p "$library"
library=$(realpath "$library")
cd "$BFDA_PREBUILT/r"
rm -f bfda_*.tar.gz
R CMD build "$package"
R CMD INSTALL --library="$library" bfda_*.tar.gz
