"""A line of progress on standard error, for runs that take a while."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeAlias

Callback: TypeAlias = Callable[[str, float, float], object]


def _print(text: str) -> None:
    """A standard error that is closed or full must not cost the fit."""
    with suppress(OSError, ValueError):
        print(text, end="", file=sys.stderr, flush=True)


def _is_watched() -> bool:
    if sys.stderr is None or getattr(sys.stderr, "closed", False):
        return False
    return sys.stderr.isatty() or "ipykernel" in sys.modules


@contextmanager
def progress_callback(progress: bool | Callback | None) -> Iterator[Callback | None]:
    if callable(progress):
        yield progress
        return
    if progress is None:
        progress = _is_watched()
    start = time.monotonic()
    shown = False

    def show(phase: str, done: float, total: float) -> None:
        nonlocal shown
        shown = True
        share = min(1.0, done / total) if total > 0 else 0.0
        line = f"\r{phase:<9} [{'#' * int(24 * share):<24}] {share:4.0%}  {time.monotonic() - start:.0f} s"
        _print(line)

    try:
        yield show if progress else None
    finally:
        if shown:
            _print("\r" + " " * 56 + "\r")
