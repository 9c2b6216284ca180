"""Whole jobs of every ordinary kind, at the defaults, beside the last release.

Times are CPU seconds on one thread. Their unit U is the release's time on 2,000 long curves with holes.
"""

import importlib.util
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import long_process
import numpy as np
import pandas as pd
import recordings
import zoo
from common import (
    BUILD,
    OutOfTimeError,
    Usage,
    apart,
    bfda,
    coverage,
    predicted,
    print_table,
    reference_data,
    released,
    rmse,
    summary,
)

Row = dict[str, Any]
Maker = Callable[[], pd.DataFrame]  # of a table with curve, t, y and the truth z

RELEASE = "0eb21f3"
PROGRAM = BUILD / "bfda"
FLAGS = ("--threads", 1, "--write", "none")
RELEASE_LIMIT = 3  # in U, after which the release is stopped
SCORED_POINTS = 300_000


def recording(kind: str, seed: int = 1, **sizes: int) -> pd.DataFrame:
    return recordings.KINDS[kind](np.random.default_rng(seed), **sizes)


def long_curves(name: str, **changes: Any) -> pd.DataFrame:
    return long_process.draw(replace(long_process.SETTINGS[name], **changes)).query("seen")


VERY_LONG: dict[str, Maker] = {
    "3 spectra of 2,000 points": partial(recording, "spectra"),
    "2 electrocardiograms of 20,000": partial(recording, "heartbeats"),
    "4 random walks of 5,000": partial(recording, "random_walks"),
    "12 recordings of 100,000": partial(recording, "shared_peaks"),
    "40 curves of 3,000 own times": partial(recording, "own_times"),
    "300 rhythms of 2,000, with holes": partial(recording, "rhythms"),
}
FLOODS: dict[str, Maker] = {f"70 floods, seed {seed}": partial(recording, "floods", seed) for seed in range(1, 6)}


@contextmanager
def scratch(name: str) -> Iterator[Path]:
    print(f"Timing {name}", file=sys.stderr)
    with tempfile.TemporaryDirectory(dir=BUILD) as folder:
        yield Path(folder)


def write_data(make: Maker, folder: Path) -> None:
    table = make()
    table[["curve", "t", "y"]].to_csv(folder / "data.csv", index=False, float_format="%.8g")
    table.to_pickle(folder / "truth.pickle")


def fit(folder: Path, *flags: object, program: Path = PROGRAM, **options: Any) -> Usage:
    out = folder if program == PROGRAM else folder / "release"
    return bfda("fit", folder / "data.csv", "-o", out, *FLAGS, *flags, program=program, **options)


def simulate(folder: Path, count: int) -> None:
    bfda("simulate", "-o", folder, "--design", "random", "-n", count)
    (folder / "truth.csv").unlink()


def scores(folder: Path, with_rival: bool) -> Row:
    truth = pd.read_pickle(folder / "truth.pickle")
    scored = truth[:SCORED_POINTS]
    band = predicted(pd.read_csv(folder / "data.csv", nrows=len(scored)), folder)
    row = {
        "RMSE": rmse(band["mean"], scored["z"]),
        "Raw": rmse(scored["y"], scored["z"]),
        "Coverage": coverage(band, scored["z"]),
    }
    if with_rival:
        import celerite_rival

        means, seconds = celerite_rival.smooth(truth)
        row |= {"celerite2 RMSE": rmse(means[: len(scored)], scored["z"]), "celerite2 s": seconds}
    return row


class Timer:
    """Runs a job under the release and under the present program."""

    def __init__(self, release: Path) -> None:
        self.release = release
        with scratch("the unit") as folder:
            apart(write_data, partial(long_curves, "holes"), folder)
            self.unit = min(fit(folder, program=release).cpu_seconds for _ in range(2))

    def compare(self, name: str, run: Callable[..., Usage], limit: float = RELEASE_LIMIT) -> Row:
        try:
            theirs: float | str = run(program=self.release, time_limit=limit * self.unit).cpu_seconds / self.unit
        except OutOfTimeError:
            theirs = f"over {limit}"
        ours = run(program=PROGRAM)
        times = {"CPU s": ours.cpu_seconds, "U": ours.cpu_seconds / self.unit, "Release's U": theirs}
        return {"Case": name} | times | {"GiB, at most": ours.peak_gib}

    def fitted(self, name: str, folder: Path, *flags: object, limit: float = RELEASE_LIMIT) -> Row:
        row = self.compare(name, partial(fit, folder, *flags), limit)
        return row | {"Converged": "yes" if summary(folder)["diagnostics"]["converged"] else "no"}

    def known(self, name: str, make: Maker, with_rival: bool = False) -> Row:
        with scratch(name) as folder:
            apart(write_data, make, folder)
            return self.fitted(name, folder) | dict(apart(scores, folder, with_rival))

    def short_curves(self, count: int) -> Row:
        with scratch(name := f"{count:,} curves of 40 random times") as folder:
            simulate(folder, count)
            return self.fitted(name, folder, limit=100)

    def glucose(self, file: Path) -> Row:
        with scratch(name := "days of glucose, by diagnosis") as folder:
            days = pd.read_csv(file, parse_dates=["time"]).rename(columns={"gl": "y"})
            days["curve"] = days["id"] + days["time"].dt.strftime(" %F")
            days["t"] = (days["time"] - days["time"].dt.normalize()).dt.total_seconds() / 3600
            days[["curve", "t", "y"]].to_csv(folder / "data.csv", index=False)
            days[["curve", "diagnosis"]].drop_duplicates().to_csv(folder / "x.csv", index=False)
            return self.fitted(name, folder, "--covariates", folder / "x.csv")

    def classification(self) -> list[Row]:
        def run(*arguments: object, program: Path, **options: Any) -> Usage:
            own = [str(argument).replace("{model}", f"model-{program == PROGRAM}") for argument in arguments]
            return bfda(*own, "--threads", 1, program=program, **options)

        rows = []
        for count in (2000, 20_000):
            with scratch(name := f"classifying with {count:,} labels") as folder:
                apart(write_classes, count, folder)
                model = folder / "{model}"
                train = partial(run, "classify", folder / "data.csv", "--labels", folder / "labels.csv", "-o", model)
                rows.append(self.compare(name, train, limit=5))
                apply = partial(run, "predict", model, folder / "new.csv", "-o", folder / "predicted.csv")
                if not isinstance(rows[-1]["Release's U"], str):
                    rows.append(self.compare("one new curve under that classifier", apply))
                    continue
                seconds = apply(program=PROGRAM).cpu_seconds
                rows.append({"Case": "one new curve under that classifier", "CPU s": seconds, "U": seconds / self.unit})
        return rows


def write_classes(count: int, folder: Path) -> None:
    """Three classes that differ in the mean of two scores, on 30 of 50 times."""
    rng, t = np.random.default_rng(1), np.linspace(0, 1, 50)
    labels = np.arange(count + 1) % 3
    values = (rng.normal(size=(count + 1, 4)) + 2 * np.eye(3, 4)[labels]) @ np.sin(np.pi * np.outer([1, 2, 3, 4], t))
    rows, columns = np.nonzero(rng.random(values.shape).argsort(axis=1) < 30)
    data = pd.DataFrame({"curve": rows, "t": t[columns], "y": rng.normal(values[rows, columns], 0.3)})
    data.query("curve > 0").to_csv(folder / "data.csv", index=False)
    data.query("curve == 0").to_csv(folder / "new.csv", index=False)
    pd.DataFrame({"curve": np.arange(count + 1), "label": labels})[1:].to_csv(folder / "labels.csv", index=False)


def zoo_times(timer: Timer, step: int) -> Row:
    seconds = []
    with scratch("the zoo") as folder:
        for case in [case for case in zoo.all_cases() if case.part != "reserved"][::step]:
            zoo.write_case(case, 0, folder)
            seconds.append([fit(folder, program=program).cpu_seconds for program in (PROGRAM, timer.release)])
    ours, theirs = np.transpose(seconds)
    return {
        "Cases": len(ours),
        "Geometric mean over the release's": float(np.exp(np.log(ours / theirs).mean())),
        "Slowest, in U": float(ours.max() / timer.unit),
        "Release's slowest": float(theirs.max() / timer.unit),
    }


def mixing(release: Path) -> list[Row]:
    rows = []
    with scratch("the full sampler") as folder:
        apart(write_data, partial(long_curves, "irregular", curves=500), folder)
        for name, program in (("release", release), ("present", PROGRAM)):
            fit(folder, "--sampler", "full", "--basis-size", 128, "--draws", 400, "--burnin", 100, program=program)
            facts = summary(folder if program == PROGRAM else folder / "release")
            ess, seconds = facts["diagnostics"]["min_ess"], facts["seconds"]["sample"]
            rows.append({"Program": name, "K": facts["rank"], "Least ESS": ess, "s": seconds, "ESS/s": ess / seconds})
    return rows


def serial_share(count: int) -> Row:
    with scratch(f"the serial phases of {count:,} curves") as folder:
        simulate(folder, count)
        watching = {"LD_PRELOAD": str(BUILD / "libbfda_serial_time.so"), "BFDA_SERIAL_TIME": str(folder / "serial")}
        # Threads that spin while they wait would count as parallel work.
        watching |= {"OMP_WAIT_POLICY": "passive"}
        usage = bfda("fit", folder / "data.csv", "-o", folder, "--threads", 2, environment=watching)
        serial = float((folder / "serial").read_text().split()[0])
    return {"Curves": f"{count:,}", "CPU s": usage.cpu_seconds, "Serial s": serial, "Share": serial / usage.cpu_seconds}


def time_and_memory(folder: Path) -> tuple[float, float]:
    """By GNU time, since a direct child's peak memory is at least its parent's."""
    arguments = ("-f", "%M", "-o", folder / "peak", PROGRAM, "fit", folder / "data.csv", "-o", folder, *FLAGS)
    return bfda(*arguments, program=Path("time")).cpu_seconds, float((folder / "peak").read_text())


def growth(curves: int, points: int) -> Row:
    costs = []
    for length in (points, 10 * points):
        with scratch(f"{curves} recordings of {length:,} points") as folder:
            apart(write_data, partial(recording, "shared_peaks", curves=curves, points=length), folder)
            costs.append(time_and_memory(folder))
    time, memory = np.divide(costs[1], costs[0])
    return {"Curves": curves, "Points": f"{points:,} and {10 * points:,}", "Time": time, "Memory": memory}


def tables(large: bool) -> dict[str, list[Row]]:
    """`large` adds a million curves, and takes every case of the zoo and not every tenth."""
    release, counts = released(RELEASE), (2000, 10**6) if large else (2000,)
    if release is None:
        return {}
    has_rival = importlib.util.find_spec("celerite2") is not None
    if not has_rival:
        print("celerite2 is not installed, so it is left out.\n")
    timer, results = Timer(release), {}

    def show(title: str, rows: list[Row]) -> None:
        print_table(title, rows)
        results[title] = rows

    show(f"Very long curves: U is {timer.unit:.2f} s", [timer.known(*case, has_rival) for case in VERY_LONG.items()])
    rows = [timer.known("2,000 curves of 1,440, with holes", partial(long_curves, "holes"))]
    rows += [timer.known(*case) for case in FLOODS.items()]
    if folder := reference_data():
        rows.append(timer.glucose(folder / "studies/glucose.csv.gz"))
    show("Other jobs", [*rows, *map(timer.short_curves, counts), *timer.classification()])
    show("The zoo", [zoo_times(timer, 1 if large else 10)])
    show("The full sampler on 500 curves with times of their own", mixing(release))
    show("Work outside parallel regions, on two threads and with the tables", [*map(serial_share, counts)])
    show("The cost of ten times the points", [growth(2, 100_000), growth(12, 20_000)])
    return results
