#!/bin/sh
# usage: keep_ptxas_report.sh FOLDER COMPILER ARGUMENTS...
# Keeps what ptxas says of each source's kernels, so that a test can read the reports of the very code that ships.
folder=$1
shift
for argument in "$@"; do
  case $argument in *.cu) report=$folder/$(basename "$argument" .cu).txt ;; esac
done
mkdir -p "$folder"
"$@" -Xptxas -v 2>"$report" || { cat "$report" >&2; exit 1; }
