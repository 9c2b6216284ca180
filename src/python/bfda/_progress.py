"""A line of progress on standard error, for runs that take a while."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

Callback: TypeAlias = Callable[[str, float, float], object]


@contextmanager
def progress_callback(progress: bool | Callback | None) -> Iterator[Callback | None]:
    if callable(progress):
        yield progress
        return
    if progress is None:
        progress = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    start = time.monotonic()
    shown = False

    def show(phase: str, done: float, total: float) -> None:
        nonlocal shown
        shown = True
        share = min(1.0, done / total) if total > 0 else 0.0
        line = f"\r{phase:<9} [{'#' * int(24 * share):<24}] {share:4.0%}  {time.monotonic() - start:.0f} s"
        print(line, end="", file=sys.stderr, flush=True)

    try:
        yield show if progress else None
    finally:
        if shown:
            print("\r" + " " * 56 + "\r", end="", file=sys.stderr, flush=True)
