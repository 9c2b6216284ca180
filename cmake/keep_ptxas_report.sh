#!/bin/sh
# usage: keep_ptxas_report.sh REPORT COMPILER ARGUMENTS...
# Keeps what ptxas says of the fused kernels, so that a test can read the report of the very code that ships.
report=$1
shift
case "$*" in
  *fused.cu*) "$@" -Xptxas -v 2>"$report" || { cat "$report" >&2; exit 1; } ;;
  *) exec "$@" ;;
esac
