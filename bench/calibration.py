"""Whether a fit's checks and the bands of its population hold on data from the model, and whether it is stable."""

import itertools
import os
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import zoo
from common import bfda, coverage, print_table, summary
from known_process import Array, twice_smooth

Row = dict[str, Any]
Kernel = Callable[[Array, Array], Array]  # the covariance of times that broadcast against each other


def mean_function(t: Array) -> Array:
    return np.asarray(2 * t + np.sin(5 * t))


def once_smooth(s: Array, t: Array) -> Array:
    scaled = np.sqrt(3) * np.abs(s - t) / 0.2
    return np.asarray((1 + scaled) * np.exp(-scaled))


def four_components(s: Array, t: Array) -> Array:
    waves = [(2, np.sin, 2), (1, np.cos, 2), (0.5, np.sin, 4), (0.25, np.cos, 4)]
    return np.asarray(sum(variance * wave(k * np.pi * s) * wave(k * np.pi * t) for variance, wave, k in waves))


KERNELS: dict[str, Kernel] = {
    "twice differentiable": lambda s, t: twice_smooth(s - t),
    "once differentiable": once_smooth,
    "growing variance": lambda s, t: (0.5 + 1.5 * s) * (0.5 + 1.5 * t) * twice_smooth(s**1.5 - t**1.5),
    "random lines": lambda s, t: 1 + 3 * (s - 0.3) * (t - 0.3) + 0.2 * twice_smooth(s - t),
    "four components": four_components,
}


@dataclass(frozen=True)
class Design:
    curves: int
    points: tuple[int, int]  # the fewest and the most of a curve
    sd: float
    on_grid: bool = False  # of the most points
    known_errors: bool = False

    def draw(self, kernel: Kernel, seed: int) -> pd.DataFrame:
        rng, (fewest, most) = np.random.default_rng(seed), self.points
        shape = (1 if self.on_grid else self.curves, most)
        times = np.linspace(0, 1, most)[None] if self.on_grid else rng.random(shape)
        roots = np.linalg.cholesky(kernel(times[:, :, None], times[:, None, :]) + 1e-10 * np.eye(most))
        values = mean_function(times) + (roots @ rng.standard_normal((self.curves, most, 1)))[..., 0]
        sds = self.sd * rng.lognormal(0, 0.5 if self.known_errors else 0, values.shape)
        ranks = rng.random(values.shape).argsort(axis=1)
        seen = ranks < rng.integers(fewest, most, (self.curves, 1), endpoint=True)
        columns = {"curve": np.arange(self.curves)[:, None], "t": times, "y": rng.normal(values, sds), "sd": sds}
        return pd.DataFrame({name: np.broadcast_to(column, seen.shape)[seen] for name, column in columns.items()})

    def fit(self, kernel: Kernel, seed: int, folder: Path, *flags: object) -> None:
        columns = "curve,t,y,sd" if self.known_errors else "curve,t,y"
        self.draw(kernel, seed).to_csv(folder / "data.csv", index=False)
        bfda("fit", folder / "data.csv", "--columns", columns, "-o", folder, "--threads", 1, *flags)


DESIGNS = {
    "five curves": Design(5, (20, 30), 0.3),
    "a common grid": Design(40, (30, 30), 0.3, on_grid=True),
    "sparse": Design(150, (2, 8), 0.5),
    "precise": Design(40, (50, 50), 0.002, on_grid=True),
    "precise, at random times": Design(30, (10, 20), 0.005),
    "known errors": Design(40, (10, 30), 0.2, known_errors=True),
    "long, with holes": Design(25, (270, 300), 0.1, on_grid=True),
    "long and precise": Design(25, (200, 200), 0.002, on_grid=True),
}
MANY_SPARSE = Design(5000, (1, 8), 0.5)


def in_parallel(measure: Callable[..., Row], cases: list[tuple[Any, ...]]) -> pd.DataFrame:
    """Calls `measure(folder, *case)`, with a scratch folder for each case."""

    def one(case: tuple[Any, ...]) -> Row:
        with tempfile.TemporaryDirectory() as scratch:
            return measure(Path(scratch), *case)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return pd.DataFrame(pool.map(one, cases))


def failed_checks(folder: Path, design: str, kernel: Kernel, seed: int) -> Row:
    DESIGNS[design].fit(kernel, seed, folder, "--write", "none")
    checks = summary(folder)["checks"]
    return {"Design": design} | {name: int(not check["passed"]) for name, check in checks.items()}


def false_alarms(replicates: int) -> None:
    kernels = itertools.cycle(KERNELS.values())
    cases = [(design, next(kernels), seed) for design in DESIGNS for seed in range(replicates)]
    counts = in_parallel(failed_checks, cases).fillna(0).groupby("Design", sort=False).sum().astype(int)
    rows = [{"Design": design, **own} for design, own in counts.to_dict("index").items()]
    print_table(f"Failed checks among {replicates} data sets from the model", rows)


def population_coverage(folder: Path, kernel: str, seed: int) -> Row:
    MANY_SPARSE.fit(KERNELS[kernel], seed, folder, "--write", "csv")
    mean, covariance = pd.read_csv(folder / "mean.csv"), pd.read_csv(folder / "covariance.csv")
    covariance["true"] = KERNELS[kernel](covariance["s"].to_numpy(), covariance["t"].to_numpy())
    variance = covariance.query("s == t")
    return {
        "Kernel": kernel,
        "Mean": coverage(mean, mean_function(mean["t"].to_numpy())),
        "Variance": coverage(variance, variance["true"]),
        "Covariance": coverage(covariance, covariance["true"]),
        "Noise variance": coverage(pd.DataFrame([summary(folder)["noise_variance"]]), MANY_SPARSE.sd**2),
    }


def sparse_coverage(replicates: int) -> None:
    shares = in_parallel(population_coverage, list(itertools.product(KERNELS, range(replicates))))
    rows = [
        {"Kernel": kernel, **own}
        for kernel, own in shares.groupby("Kernel", sort=False).mean().to_dict("index").items()
    ]
    print_table(f"Coverage of 95% bands, over {replicates} simulations of 5,000 curves of 1 to 8 points", rows)


def zoo_fit(folder: Path, case: zoo.Case, perturbation: float) -> Row:
    zoo.write_case(case, 0, folder)
    data = pd.read_csv(folder / "data.csv", float_precision="round_trip")
    data["y"] *= 1 + perturbation * np.random.default_rng(1).standard_normal(len(data))
    data.to_csv(folder / "data.csv", index=False)
    bfda("fit", folder / "data.csv", "-o", folder / "fit", *zoo.FIT_FLAGS)
    return {"fitted": pd.read_csv(folder / "fit/fitted.csv")}


def largest_move(fitted: pd.DataFrame, other: pd.DataFrame) -> float:
    """Of any curve, as the root mean square over its points, in posterior standard deviations."""
    moves = (other["mean"] - fitted["mean"]) / ((fitted["upper"] - fitted["lower"]) / 3.92)
    return float(np.sqrt((moves**2).groupby(fitted["curve"]).mean().max()))


def stability(count: int = 100) -> None:
    cases = sorted(zoo.all_cases(), key=lambda case: zoo.stable_hash(case.name))[:count]

    def fits(perturbation: float = 0, **environment: str) -> list[pd.DataFrame]:
        with patch.dict(os.environ, environment):
            return list(in_parallel(zoo_fit, [(case, perturbation) for case in cases])["fitted"])

    usual, rows = fits(), []
    for change, others in {"values times 1 + 1e-12 z": fits(1e-12), "BFDA_CPU=sse4": fits(BFDA_CPU="sse4")}.items():
        moves = np.array([largest_move(*pair) for pair in zip(usual, others, strict=True)])
        worst = cases[moves.argmax()].name
        rows.append({"Change": change, "Cases over 0.1": int((moves > 0.1).sum()), "Largest": moves.max(), "In": worst})
    print_table(f"The largest move of a curve in {count} cases of the zoo, in posterior standard deviations", rows)


def tables(replicates: int) -> None:
    false_alarms(replicates)
    sparse_coverage(max(1, replicates // 5))
    stability()
