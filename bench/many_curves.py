"""Whole runs on very many curves, and on mid-sized jobs that Gibbs sweeps are slow on, beside the first release."""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import BUILD, ROOT, apart, bfda, coverage, predicted, print_table, reference_data, released, rmse, summary

Row = dict[str, Any]
FIRST_RELEASE = "8adfa5e"
NOISE_VARIANCE = 1.25  # of `bfda simulate`
REAL_SETS = {"hdl": "large/hdl.train.csv.gz", "medfly": "real/medfly.train.csv", "cd4": "real/cd4.train.csv"}


def measure(data: Path, flags: tuple[object, ...], program: Path) -> Row:
    with tempfile.TemporaryDirectory(dir=BUILD) as scratch:
        usage = bfda("fit", data, "-o", scratch, "--write", "none", *flags, program=program)
        facts = summary(Path(scratch))
        row = {
            "Route": facts.get("sampler", "Gibbs"),
            "K": facts["rank"],
            "Converged": "yes" if facts["diagnostics"]["converged"] else "no",
            "ESS": round(facts["diagnostics"]["min_ess"]),
            "s": usage.seconds,
            "CPU s": usage.cpu_seconds,
            "GiB": usage.peak_gib,
        }
        if ".train." in data.name:
            wanted = pd.read_csv(data.with_name(data.name.replace(".train.", ".test.")))
            row["RMSE"] = rmse(predicted(wanted, Path(scratch))["mean"], wanted["y"])
    return row


def compare(name: str, data: Path, release: Path | None, *flags: object) -> Row:
    print(f"Fitting {name}", file=sys.stderr)
    row = {"Case": name} | measure(data, flags, BUILD / "bfda")
    if release:
        theirs = measure(data, flags, release)
        row |= {f"Release's {key}": value for key, value in theirs.items() if key != "Route"}
    return row


def shorten(data: Path, fewest: int, most: int) -> None:
    """Leaves each curve, of `most` points, any number of them from `fewest` up."""
    table, rng = pd.read_csv(data), np.random.default_rng(1)
    order = rng.random((len(table) // most, most)).argsort(axis=1)
    table[(order < rng.integers(fewest, most + 1, (len(order), 1))).ravel()].to_csv(data, index=False)


def simulated(count: int, points: tuple[int, int], release: Path | None, *flags: object) -> Row:
    fewest, most = points
    with tempfile.TemporaryDirectory(dir=BUILD) as scratch:
        data = Path(scratch) / "data.csv"
        bfda("simulate", "-o", scratch, "--design", "random", "-n", count, "-p", most)
        data.with_name("truth.csv").unlink()
        if fewest < most:
            apart(shorten, data, fewest, most)
        return compare(f"{count:,} of {f'{fewest} to {most}' if fewest < most else most}", data, release, *flags)


def covered(seed: int) -> Row:
    """The shares of 100,000 curves' bands that hold the truth."""
    with tempfile.TemporaryDirectory(dir=BUILD) as scratch:
        folder = Path(scratch)
        bfda("simulate", "-o", folder, "--design", "random", "-n", 100_000, "--seed", seed)
        truth = pd.read_csv(folder / "truth-mean.csv")
        truth["t"].to_csv(folder / "grid.txt", header=False, index=False)
        bfda("fit", folder / "data.csv", "-o", folder, "--write", "csv", "--grid", folder / "grid.txt")
        variance, true_variance = (
            pd.read_csv(folder / name).query("s == t") for name in ("covariance.csv", "truth-covariance.csv")
        )
        facts = summary(folder)
        return {
            "Mean": coverage(pd.read_csv(folder / "mean.csv"), truth["mean"]),
            "Variance": coverage(variance, true_variance["covariance"]),
            "Noise variance": coverage(pd.DataFrame([facts["noise_variance"]]), NOISE_VARIANCE),
            "Converged": float(facts["diagnostics"]["converged"]),
        }


def tables(million: bool, ten_million: bool) -> list[Row]:
    release = released(FIRST_RELEASE)
    rows = [compare("weak-component", ROOT / "tests/fixtures/shapes/weak-component.csv.gz", release)]
    if folder := reference_data():
        rows += [compare(name, folder / file, release) for name, file in REAL_SETS.items()]
    rows.append(simulated(100_000, (40, 40), release))
    if million:
        rows += [simulated(10**6, (40, 40), release, "--basis-size", 20), simulated(10**6, (3, 8), None)]
    if ten_million:
        rows += [simulated(count, (10, 10), None) for count in (10**6, 10**7)]
    print_table("Many curves, at the defaults", rows)
    return rows


def coverage_table() -> None:
    shares = pd.DataFrame([covered(seed) for seed in range(1, 21)]).mean()
    print_table("Coverage of 95% bands, over 20 simulations of 100,000 curves", [dict(shares.astype(float))])
