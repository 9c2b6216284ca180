"""The accuracy of `bfda fit` with no flags: against rivals and oracles, over fresh simulations, and on a zoo."""

import argparse
import itertools
import tempfile
from concurrent.futures import ThreadPoolExecutor
from os import cpu_count
from pathlib import Path
from typing import Any

import answers
import calibration
import known_process
import numpy as np
import pandas as pd
import zoo
from common import Usage, bfda, coverage, print_table, reference_data, rmse, summary

Row = dict[str, Any]


def against_best(name: str, error: float, peers: pd.DataFrame) -> Row:
    best = peers[peers["data"] == name].sort_values("rmse").iloc[0]
    return {
        "Set": name,
        "RMSE": error,
        "Best rival": f"{best['rmse']:.4g} {best['peer']}",
        "Ratio": error / best["rmse"],
    }


def choices(out: Path, usage: Usage) -> Row:
    result = summary(out)
    return {
        "Converged": "yes" if result["diagnostics"]["converged"] else "no",
        "Model": f"{result['method']}, K {result['rank']} of {result['basis_size']}, δ {result['prior']['delta']:.0f}",
        "Draws": result["draws"],
        "CPU s": f"{usage.cpu_seconds:.1f}",
    }


def with_mean(rows: list[Row]) -> list[Row]:
    return [*rows, {"Set": "mean", "Ratio": float(np.mean([row["Ratio"] for row in rows]))}]


def authors_sets(folder: Path, scratch: Path) -> list[Row]:
    peers = pd.read_csv(folder / "peers.csv")
    rows = []
    for name in sorted(set(peers["data"])):
        out = scratch / name
        usage = bfda("fit", folder / name / "data.csv", "-o", out)
        fitted, truth = pd.read_csv(out / "fitted.csv"), pd.read_csv(folder / name / "truth.csv")["z"]
        row = against_best(name, rmse(fitted["mean"], truth), peers)
        rows.append(row | {"Coverage": coverage(fitted, truth)} | choices(out, usage))
    return with_mean(rows)


def real_sets(folder: Path, scratch: Path) -> list[Row]:
    peers = pd.read_csv(folder / "peers.csv")
    rows = []
    for name in sorted(set(peers["data"])):
        out, test = scratch / name, folder / f"{name}.test.csv"
        usage = bfda("fit", folder / f"{name}.train.csv", "-o", out)
        bfda("predict", out, "--at", test, "-o", out / "held-out.csv")
        error = rmse(pd.read_csv(out / "held-out.csv")["mean"], pd.read_csv(test)["y"])
        rows.append(against_best(name, error, peers) | choices(out, usage))
    return with_mean(rows)


def replicate(design: tuple[str, ...], seed: int) -> list[float]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        bfda("simulate", "-o", folder, "--seed", seed, "--design", *design)
        bfda("fit", folder / "data.csv", "-o", folder, "--grid", f"0:{np.pi / 2}:40", "--threads", 1, "--write", "csv")
        fitted, truth = pd.read_csv(folder / "fitted.csv"), pd.read_csv(folder / "truth.csv")["z"]
        functions = [
            coverage(pd.read_csv(folder / f"{part}.csv"), pd.read_csv(folder / f"truth-{part}.csv")[part])
            for part in ("mean", "covariance")
        ]
        facts = summary(folder)
        return [
            rmse(fitted["mean"], truth),
            coverage(fitted, truth),
            *functions,
            facts["diagnostics"]["converged"],
            any(not warning.startswith(zoo.CONVERGENCE_WARNING) for warning in facts["warnings"]),
            facts["noise"] == "constant",
        ]


def simulations(count: int) -> list[Row]:
    rows = []
    kinds = itertools.product([(), ("--nonstationary",)], ["common", "sparse", "random"])
    for index, (flags, grid) in enumerate(kinds):
        seeds = range(1000 * (index + 1), 1000 * (index + 1) + count)
        with ThreadPoolExecutor(cpu_count()) as pool:
            means = np.mean(list(pool.map(replicate, itertools.repeat((grid, *flags)), seeds)), axis=0)
        columns = ["RMSE", "Curves", "Mean", "Covariance", "Converged", "Warned", "Constant noise"]
        rows.append({"Design": f"{'non' if flags else ''}stationary-{grid}"} | dict(zip(columns, means, strict=True)))
    return rows


def against_oracle(name: str, seed: int) -> list[float]:
    truth = known_process.draw(name, seed)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        truth[["curve", "t", "y"]].to_csv(folder / "data.csv", index=False)
        bfda("fit", folder / "data.csv", "-o", folder, *zoo.FIT_FLAGS, *known_process.SETTINGS[name].flags)
        ratio, thirds = known_process.score(pd.read_csv(folder / "fitted.csv"), truth)
    return [ratio, *thirds]


def oracles() -> list[Row]:
    rows = []
    for name in known_process.SETTINGS:
        with ThreadPoolExecutor(cpu_count()) as pool:
            means = np.mean(list(pool.map(against_oracle, itertools.repeat(name), range(1, 11))), axis=0)
        columns = ["RMSE over the oracle's", "Coverage, quietest third", "Middle", "Noisiest"]
        rows.append({"Case": name} | dict(zip(columns, means, strict=True)))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100, help="simulations of each design")
    parts = ["authors", "real", "simulations", "oracles", "calibration", "answers", "zoo"]
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--keep", type=Path, help="a folder in which to leave the published sets' fits and the zoo")
    zoo.add_arguments(parser)
    arguments = parser.parse_args()
    if arguments.write_only:
        arguments.only = "zoo"
    folder = None if arguments.only in ("simulations", "oracles", "calibration", "zoo") else reference_data()
    with tempfile.TemporaryDirectory() as name:
        scratch = arguments.keep or Path(name)
        if folder and arguments.only in (None, "authors"):
            print_table("The authors' sets: error against the true curves", authors_sets(folder / "toolbox", scratch))
        if folder and arguments.only in (None, "real"):
            print_table("Real sets: error on held-out points", real_sets(folder / "real", scratch))
    if arguments.only in (None, "simulations"):
        print_table(f"Coverage of 95% bands over {arguments.replicates} simulations", simulations(arguments.replicates))
    if arguments.only in (None, "oracles"):
        print_table("Known processes: means over ten seeds", oracles())
    if arguments.only in (None, "calibration"):
        calibration.tables(arguments.replicates)
    if arguments.only in (None, "answers"):
        answers.tables(folder, arguments.replicates)
    if arguments.only in (None, "zoo"):
        zoo.run(arguments)


if __name__ == "__main__":
    main()
