#!/bin/sh
# Prints how many compilers to run at once. One takes up to 1.5 GB, so a small machine runs fewer than it has cores.
fitting=$(awk -v cores="$(nproc)" '/MemTotal/ { n = int($2 / 1500000); print n < 1 ? 1 : n < cores ? n : cores }' /proc/meminfo)
echo "${CMAKE_BUILD_PARALLEL_LEVEL:-$fitting}"
