"""What the benchmarks share: running the program, and printing tables."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

ROOT = Path(__file__).parents[1]
BUILD = Path(os.environ.get("BFDA_BUILD_DIR", ROOT / "build")).absolute()


@dataclass(frozen=True)
class Usage:
    seconds: float
    cpu_seconds: float
    peak_gib: float


class OutOfTimeError(RuntimeError):
    def __init__(self, cpu_seconds: float) -> None:
        super().__init__("bfda was stopped at its time limit")
        self.cpu_seconds = cpu_seconds


def bfda(
    *arguments: object,
    time_limit: float = threading.TIMEOUT_MAX,
    program: Path = BUILD / "bfda",
    environment: dict[str, str] | None = None,
) -> Usage:
    start, command = time.perf_counter(), [str(program), *map(str, arguments), "--quiet"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, env=os.environ | (environment or {})) as process:
        assert process.stderr is not None
        # Not process.kill, which may reap the child and lose its usage.
        timer = threading.Timer(time_limit, os.kill, (process.pid, signal.SIGKILL))
        timer.start()
        try:
            errors = process.stderr.read()
        finally:
            timer.cancel()
            timer.join()
        _, status, usage = os.wait4(process.pid, 0)
    if status != 0 and time.perf_counter() - start >= time_limit:
        raise OutOfTimeError(usage.ru_utime + usage.ru_stime)
    if status != 0:
        raise RuntimeError(f"bfda {' '.join(map(str, arguments))} failed: {errors.decode()}")
    return Usage(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20)


def released(commit: str) -> Path | None:
    """A release's program, built from the repository's history if there is one."""
    folder = BUILD / f"release-{commit}"
    if not (folder / "build/bfda").exists():
        archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True, check=False)
        if archive.returncode != 0:
            print(f"The repository's history is not here, so release {commit} is left out.\n")
            return None
        print(f"Building release {commit}", file=sys.stderr)
        folder.mkdir(exist_ok=True)
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
        for step in ("-B build -G Ninja -DBFDA_CUDA=OFF -DBFDA_MPI=OFF", "--build build -j 2 --target bfda_program"):
            subprocess.run(["cmake", *step.split()], cwd=folder, stdout=subprocess.DEVNULL, check=True)
    return folder / "build/bfda"


def summary(folder: Path) -> dict[str, Any]:
    result: dict[str, Any] = json.loads((folder / "summary.json").read_text())
    return result


def predicted(wanted: pd.DataFrame, folder: Path) -> pd.DataFrame:
    wanted[["curve", "t"]].to_csv(folder / "at.csv", index=False)
    bfda("predict", folder, "--at", folder / "at.csv", "-o", folder / "predicted.csv")
    return pd.read_csv(folder / "predicted.csv")


def apart(work: Callable[..., Any], *arguments: object) -> Any:
    """In another process, since a child's peak memory starts from this one's."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(work, *arguments).result()


def reference_data() -> Path | None:
    folder = os.environ.get("BFDA_REFERENCE_DATA")
    if folder is None:
        print("BFDA_REFERENCE_DATA is not set, so the published data sets are left out.\n")
    return Path(folder) if folder else None


def rmse(values: ArrayLike, truth: ArrayLike) -> float:
    return float(np.sqrt(np.mean(np.square(np.asarray(values) - np.asarray(truth)))))


def coverage(band: pd.DataFrame, truth: ArrayLike) -> float:
    values = np.asarray(truth)
    return float(np.mean((band["lower"].to_numpy() <= values) & (values <= band["upper"].to_numpy())))


def interval_score(band: pd.DataFrame, truth: ArrayLike, level: float = 0.95) -> float:
    """The mean width, plus 2 / (1 - level) times the mean miss. A proper score (Gneiting and Raftery, 2007)."""
    values, lower, upper = np.asarray(truth), band["lower"].to_numpy(), band["upper"].to_numpy()
    misses = np.maximum(lower - values, 0) + np.maximum(values - upper, 0)
    return float(np.mean(upper - lower + 2 / (1 - level) * misses))


def print_table(title: str, rows: Sequence[dict[str, Any]]) -> None:
    """In Markdown, as the docs show it."""

    def text(value: object) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:#.4g}"
        return str(value)

    columns = list(dict.fromkeys(key for row in rows for key in row))
    print(f"## {title}\n\n| {' | '.join(columns)} |\n|{' --- |' * len(columns)}")
    for row in rows:
        print(f"| {' | '.join(text(row.get(column, '')) for column in columns)} |")
    print(flush=True)
