"""Estimates what a GPU would gain over 16 cores on whole jobs. No GPU runs: docs/cuda-engine.md has the method."""

import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from common import BUILD, apart, bfda, print_table, summary
from long_process import SETTINGS, mean

Row = dict[str, Any]
Pair = tuple[float, float]  # for each card

CARDS = ("RTX 4090", "H100")
DOUBLE_MULTIPLY_ADDS: Pair = (0.55e12, 15e12)  # a second, in cuBLAS's products
START_SECONDS = 1.5
BUS_BYTES = 10e9  # a second, from pageable memory
# What the launches of a call take, with its small kernels. That of interweaving is for each row.
CALL_SECONDS = {"draw": 1e-4, "population": 5e-4, "interweave": 1e-4, "tiles": 5e-5}
OTHER_CALL_SECONDS = 2e-4


@dataclass(frozen=True)
class Floors:
    """Nanoseconds for a curve under one population, by the kernels' executed instructions or else by their traffic.

    `points` has the statistics, the checks and the summaries of a curve, and `information` leaves out the products.
    """

    rank: int
    draw: Pair
    interweave: Pair
    value: Pair
    value_double: Pair
    gradient: Pair
    gradient_double: Pair
    information: Pair
    points: Pair


@dataclass(frozen=True)
class Job:
    kind: str
    curves: int
    write: Callable[[Path, int], Path]
    floors: Floors
    flags: tuple[object, ...] = ()


def simulated(*flags: object) -> Callable[[Path, int], Path]:
    def write(folder: Path, count: int) -> Path:
        bfda("simulate", "-o", folder, "--design", "random", "-n", count, *flags)
        (folder / "truth.csv").unlink()
        return folder / "data.csv"

    return write


def save_long_curves(path: Path, count: int) -> None:
    setting, rng = SETTINGS["holes"], np.random.default_rng(1)
    grid = np.linspace(0, 1, setting.points)
    root = np.linalg.cholesky(setting.kernel(grid) + 1e-9 * np.eye(setting.points))
    values = np.empty((count, setting.points))
    for part in np.array_split(values, 100):
        part[:] = rng.normal(mean(grid) + rng.standard_normal(part.shape) @ root.T, setting.sd)
        part[~setting.seen(rng, part.shape)] = np.nan
    np.save(path, values)


def long_curves(folder: Path, count: int) -> Path:
    apart(save_long_curves, folder / "data.npy", count)
    return folder / "data.npy"


JOBS = (
    Job(
        "short",
        1_000_000,
        simulated("-p", 40),
        Floors(20, (0.3, 0.3), (9, 7), (0.09, 0.12), (8.1, 0.53), (0.9, 1.2), (31, 2), (51, 13), (260, 52)),
    ),
    Job(
        "long",
        200_000,
        long_curves,
        Floors(24, (0.56, 0.74), (11, 8), (0.21, 0.28), (8.1, 0.53), (0.92, 1.3), (31, 2), (69, 16), (16_300, 3100)),
    ),
    Job(
        "K = 64",
        100_000,
        simulated("-p", 100, "--rho", 0.1, "--nu", 1.5, "--snr", 5),
        Floors(64, (5.3, 7.3), (60, 55), (3.5, 4.8), (235, 12), (12, 17), (497, 39), (1300, 600), (5400, 1200)),
        ("--basis-size", 64, "--sampler", "full"),
    ),
)


def on_16_cores(data: Path, *flags: object, **environment: str) -> tuple[float, Row]:
    """From a run on two threads, which must not spin while they wait."""
    with tempfile.TemporaryDirectory(dir=BUILD) as scratch:
        times = Path(scratch) / "times"
        environment |= {"LD_PRELOAD": str(BUILD / "libbfda_serial_time.so"), "BFDA_SERIAL_TIME": str(times)}
        environment |= {"OMP_WAIT_POLICY": "passive"}
        bfda("fit", data, "-o", scratch, "--threads", 2, "--write", "nc", *flags, environment=environment)
        return float(times.read_text().split()[1]), summary(Path(scratch))


def kernel_seconds(job: Job, curves: int, rank: int, counts: dict[str, float], card: int) -> float:
    floors = job.floors
    passes = ("draw", "interweave", "value", "value_double", "gradient", "gradient_double")
    each: float = floors.points[card] + sum(counts.get(name, 0) * getattr(floors, name)[card] for name in passes)
    expected, observed = counts.get("expected", 0), counts.get("observed", 0)
    each += (expected + observed) * floors.information[card]
    products = (expected + 2 * observed) * (rank * (rank + 1) / 2) ** 2 / DOUBLE_MULTIPLY_ADDS[card]
    return curves * (1e-9 * each + products)


def overhead_seconds(rank: int, counts: dict[str, float]) -> float:
    calls = {name.removesuffix("_calls"): count for name, count in counts.items() if name.endswith(("_calls", "tiles"))}
    calls["interweave"] = rank * calls.get("interweave", 0)
    launches = sum(count * CALL_SECONDS.get(name, OTHER_CALL_SECONDS) for name, count in calls.items())
    return START_SECONDS + launches + counts["bytes"] / BUS_BYTES


def estimate(job: Job, scale: float) -> Row:
    curves = round(scale * job.curves)
    print(f"Estimating the gain for {curves:,} curves: {job.kind}", file=sys.stderr)
    with tempfile.TemporaryDirectory(dir=BUILD) as scratch:
        data, file = job.write(Path(scratch), curves), Path(scratch) / "counts"
        alone, facts = on_16_cores(data, *job.flags, "--device", "cpu")
        host, with_gpu = on_16_cores(
            data,
            *job.flags,
            *("--device", "cuda", "--precision", "mixed"),
            BFDA_CUDA_MODULE=str(BUILD / "libbfda_free_gpu.so"),
            BFDA_STAND_IN=str(BUILD / "tests/cuda_host/libbfda_cuda_host.so"),
            BFDA_GPU_COUNTS=str(file),
        )
        counts = {name: float(count) for name, count in map(str.split, file.read_text().splitlines())}
    rank = with_gpu["rank"]
    if rank > job.floors.rank or {with_gpu["devices"][phase] for phase in ("checks", "summarise")} != {"cuda"}:
        raise RuntimeError(f"the floors are not those of this run: K = {rank}, on {with_gpu['devices']}")
    row = {"Job": f"{curves:,}, {job.kind}", "K": rank, "16 cores, s": alone, "Host with a GPU, s": host}
    row |= {"Routes": ", ".join(f"{run['sampler']} ({run['draws']} draws)" for run in (facts, with_gpu))}
    row["Start, launches and copies, s"] = overhead = overhead_seconds(rank, counts)
    for card, name in enumerate(CARDS):
        row[f"{name}, s"] = kernels = kernel_seconds(job, curves, rank, counts, card)
        row[f"{name}, gain"] = (
            f"{alone / (host + overhead + 2 * kernels):.1f} to {alone / (host + overhead + kernels):.1f}"
        )
    return row


def tables(scale: float) -> None:
    print_table("Estimated gain of a GPU over 16 cores, with --write nc", [estimate(job, scale) for job in JOBS])
