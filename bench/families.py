"""The figures of docs/families.md: held-out scores, coverage, and the cost of each family."""

import argparse
import json
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit, xlogy
from subjects import TIMES, covers, matern_draws, run

# The curves, their points, and the latent standard deviation.
DESIGNS = {"binary": (400, 8, 1.6), "poisson": (100, 24, 0.7), "negative-binomial": (100, 24, 0.7)}
DESIGNS |= {"lognormal": (60, 9, 0.8), "censored": (60, 9, 0.8)}
TIMED = 10  # studies that are also fitted as normal
REAL = {"hepatomegaly": "binary", "nhanes": "binary", "bikes": "negative-binomial", "medfly": "negative-binomial"}


def latent_mean(times: Any) -> Any:
    return np.sin(5 * times)


def flags_of(design: str) -> list[str]:
    """A third of the censored design's values lie below its limit."""
    return ["--family", "lognormal", "--limits", "0.7,"] if design == "censored" else ["--family", design]


def study(design: str, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    curves, points, spread = DESIGNS[design]
    times = np.sort(rng.random((curves, points)))
    own = latent_mean(TIMES) + spread * matern_draws(rng, curves, 0.5)
    latent = np.array([np.interp(t, TIMES, curve) for t, curve in zip(times, own, strict=True)]).ravel()
    truth = expit(latent) if design == "binary" else np.exp(latent)
    if design == "binary":
        values = rng.binomial(1, truth)
    elif design == "poisson":
        values = rng.poisson(truth)
    elif design == "negative-binomial":
        values = rng.negative_binomial(4, 4 / (4 + truth))
    else:
        values = truth * rng.lognormal(0, 0.2, truth.shape)
    return pd.DataFrame({"curve": np.repeat(np.arange(curves), points), "t": times.ravel(), "y": values, "z": truth})


def one_study(job: tuple[str, str, int]) -> dict[str, float]:
    program, design, seed = job
    table, spread = study(design, seed), DESIGNS[design][2]
    with tempfile.TemporaryDirectory() as name:
        table.drop(columns="z").to_csv(f"{name}/data.csv", index=False)
        fit = ("fit", f"{name}/data.csv", "-o", name, "--write", "csv", "--threads", 1, "--grid", 21)
        plain = run(program, *fit) if seed < TIMED else np.nan
        seconds = run(program, *fit, *flags_of(design))
        read = {part: pd.read_csv(f"{name}/{part}.csv") for part in ("fitted", "mean", "average", "covariance")}
        has_warned = bool(json.loads(Path(f"{name}/summary.json").read_text())["warnings"])
    inverse: Any = expit if design == "binary" else np.exp
    centre = latent_mean(read["mean"]["t"].to_numpy())
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    return {
        "curves": covers(read["fitted"], table["z"]),
        "mean": covers(read["mean"], inverse(centre)),
        "average": covers(read["average"], inverse(centre[:, None] + spread * nodes) @ weights / weights.sum()),
        "variance": covers(read["covariance"].query("s == t"), spread**2),
        "warned": float(has_warned),
        "time over normal": seconds / plain,
    }


def calibration(arguments: argparse.Namespace) -> None:
    rows = {}
    with ProcessPoolExecutor() as pool:
        for design in DESIGNS:
            jobs = [(arguments.program, design, seed) for seed in range(arguments.replicates)]
            rows[design] = pd.DataFrame(pool.map(one_study, jobs)).mean()
    print(pd.DataFrame(rows).T.round(3).to_string())


def held_out(arguments: argparse.Namespace) -> None:
    """Under the folder are NAME.train.csv and NAME.test.csv, perhaps compressed, with the columns curve, t and y."""
    for data, family in REAL.items() if arguments.data else ():
        train = next(Path(arguments.data).glob(f"*/{data}.train.csv*"))
        test = pd.read_csv(str(train).replace(".train.", ".test."))
        with tempfile.TemporaryDirectory() as name:
            plain = run(arguments.program, "fit", train, "-o", name)
            seconds = run(arguments.program, "fit", train, "-o", name, "--family", family)
            test[["curve", "t"]].to_csv(f"{name}/at.csv", index=False)
            run(arguments.program, "predict", name, "--at", f"{name}/at.csv", "-o", f"{name}/predicted.csv")
            y, mean = test["y"], pd.read_csv(f"{name}/predicted.csv")["mean"]
        losses = -np.log(np.where(y > 0, mean, 1 - mean)) if family == "binary" else 2 * (xlogy(y, y / mean) - y + mean)
        print(f"{data}: {losses.mean():.4g}, in {seconds:.1f} s against {plain:.1f} s as normal")


def days(arguments: argparse.Namespace) -> None:
    """8,700 days of 1,440 binary minutes, with bouts of about twenty."""
    curves, minutes = 8700, np.linspace(0, 1, 1440)
    rng = np.random.default_rng(1)
    bouts = lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], rng.standard_normal((curves, len(minutes) + 100)))[:, 100:]
    latent = -1.5 - 2 * np.cos(2 * np.pi * minutes) + matern_draws(rng, curves, 0.3, minutes) + 2 * bouts
    with tempfile.TemporaryDirectory() as name:
        np.save(f"{name}/data.npy", rng.binomial(1, expit(latent)).astype(np.float32))
        seconds = run(arguments.program, "fit", f"{name}/data.npy", "-o", name, "--family", "binary", "--write", "nc")
        summary = json.loads(Path(f"{name}/summary.json").read_text())
    print(f"8,700 x 1,440: {seconds:.0f} s, converged: {summary['diagnostics']['converged']}, {summary['warnings']}")


def main() -> None:
    parts = {part.__name__: part for part in (calibration, held_out, days)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program")
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--data", help="the folder above those of the real data sets")
    arguments = parser.parse_args()
    for name, part in parts.items():
        if arguments.only in {None, name}:
            part(arguments)


if __name__ == "__main__":
    main()
