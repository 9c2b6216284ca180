"""The accuracy of `bfda fit` with no flags on a zoo of ordinary shapes, designs and noise levels."""

import argparse
import hashlib
import itertools
import os
import re
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import OutOfTimeError, bfda, coverage, interval_score, print_table, rmse, summary
from zoo_held_out import HELD_OUT
from zoo_reported import STUDIES
from zoo_reserved import RESERVED
from zoo_shapes import TUNING
from zoo_tools import Array, Generator, Rng

Row = dict[str, Any]
Design = Callable[[Rng, int], list[Array]]  # each curve's times, between 0 and 1
Noise = Callable[[Rng, pd.DataFrame], Array]  # an error for each row of the truth: curve, t, z

SIZES = (5, 30, 100, 500)
MANY_CURVES = 500  # these get few points each, which keeps the zoo quick
FIT_FLAGS = ("--threads", "1", "--write", "csv")
CONVERGENCE_WARNING = "the chains have not converged"

WORST_RMSE_RATIO = 1.02
GOOD_COVERAGE = 0.90
POOR_COVERAGE = 0.85
TIMED_BELOW_POINTS = 5000
WORST_TIME_MULTIPLE = 10


def dense(rng: Rng, count: int) -> list[Array]:
    points = rng.integers(40, 50 if count >= MANY_CURVES else 120, endpoint=True)
    return [np.linspace(0, 1, points)] * count


def sparse(rng: Rng, count: int) -> list[Array]:
    most = 8 if count >= MANY_CURVES else 12
    return [rng.random(points) for points in rng.integers(4, most, count, endpoint=True)]


def clustered(rng: Rng, count: int) -> list[Array]:
    """Visits near unevenly spaced nominal times, of which a curve may miss one."""
    visits = int(rng.integers(5, 7 if count >= MANY_CURVES else 10, endpoint=True))
    gaps = rng.uniform(1, 3, visits - 1)
    nominal = 0.03 + 0.94 * np.r_[0, np.cumsum(gaps)] / gaps.sum()
    attended = [rng.permutation(nominal)[int(rng.random() < 0.3) :] for _ in range(count)]
    return [np.clip(rng.normal(times, 0.06 / visits), 0, 1) for times in attended]


def log_spaced(rng: Rng, count: int) -> list[Array]:
    """Common times in half the cases, and jittered ones in the others."""
    points = int(rng.integers(8, 9 if count >= MANY_CURVES else 24, endpoint=True))
    nominal = np.geomspace(rng.uniform(0.005, 0.02), 1, points)
    if rng.random() < 0.5:
        return [nominal] * count
    return [nominal * rng.uniform(0.85, 1, points) for _ in range(count)]


def gaussian_noise(share_of_sd: float) -> Noise:
    return lambda rng, truth: rng.normal(0, share_of_sd * truth["z"].std(), len(truth))


def spikes(rng: Rng, truth: pd.DataFrame) -> Array:
    return np.where(rng.random(len(truth)) < 0.03, 15.0, 1.0)


def loud_curves(rng: Rng, truth: pd.DataFrame) -> Array:
    return np.asarray(rng.lognormal(0, 0.7, truth["curve"].max() + 1)[truth["curve"].to_numpy()])


def growing_with(column: str) -> Noise:
    """From a quarter to two and a half times the typical noise."""

    def factors(rng: Rng, truth: pd.DataFrame) -> Array:
        values = truth[column].to_numpy()
        return np.asarray(0.25 + 2.25 * (values - values.min()) / np.ptp(values))

    return factors


def uneven_noise(*kinds: Noise) -> Noise:
    """Each kind gives a factor on every point's standard deviation."""
    return lambda rng, truth: gaussian_noise(0.2)(rng, truth) * np.prod([kind(rng, truth) for kind in kinds], axis=0)


DESIGNS: dict[str, Design] = {"dense": dense, "sparse": sparse, "clustered": clustered, "log-spaced": log_spaced}
NOISES: dict[str, Noise] = {"high": gaussian_noise(0.5), "low": gaussian_noise(0.05)}
KINDS = {"spikes": spikes, "loud": loud_curves, "fanning": growing_with("t"), "level": growing_with("z")}
UNEVEN_NOISES = {name: uneven_noise(kind) for name, kind in KINDS.items()} | {"together": uneven_noise(*KINDS.values())}


def stable_hash(name: str) -> int:
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:8], "big")


def disguised(generator: Generator) -> Generator:
    """Under a name that does not give its shape away."""
    return replace(generator, name=f"held_{stable_hash(generator.name) % 16**4:04x}")


GENERATORS = {
    "tuning": TUNING.generators,
    "held-out": [disguised(generator) for generator in HELD_OUT.generators],
    "reserved": [disguised(generator) for generator in RESERVED.generators],
}
PARTS = [*GENERATORS, "reported"]


@dataclass(frozen=True)
class Case:
    part: str
    generator: Generator
    design: str  # for a reported case, the name of its study
    noise: str
    curves: int

    @property
    def name(self) -> str:
        return f"{self.generator.name}/{self.design}/{self.noise}/{self.curves}"

    def times(self, rng: Rng) -> list[Array]:
        if self.design in STUDIES:
            return [STUDIES[self.design].times(rng) for _ in range(self.curves)]
        start, span = self.generator.start, self.generator.end - self.generator.start
        return [start + span * np.sort(shares) for shares in DESIGNS[self.design](rng, self.curves)]

    def measure(self, rng: Rng, truth: pd.DataFrame) -> Array:
        if self.design in STUDIES:
            return np.concatenate(
                [STUDIES[self.design].measure(rng, z.to_numpy()) for _, z in truth.groupby("curve")["z"]]
            )
        return np.asarray(truth["z"] + (NOISES | UNEVEN_NOISES)[self.noise](rng, truth))


@dataclass(frozen=True)
class Result:
    case: str
    part: str
    points: int
    failure: str = ""
    rmse_ratio: float = np.nan
    coverage: float = np.nan
    score_ratio: float = np.nan  # the interval score, over the raw RMSE
    warned: bool = False  # of anything but convergence
    converged: bool = False
    basis_size: int = 0
    cpu_seconds: float = np.nan
    time_multiple: float = np.nan  # of one of the paper's examples

    @property
    def worse_than_raw(self) -> bool:
        return self.rmse_ratio > WORST_RMSE_RATIO

    @property
    def silently_poor(self) -> bool:
        return self.coverage < POOR_COVERAGE and not self.warned

    @property
    def timed(self) -> bool:
        return self.points < TIMED_BELOW_POINTS and not np.isnan(self.time_multiple)

    def misses(self) -> list[str]:
        missed = {
            "failed": bool(self.failure),
            "worse than raw": self.worse_than_raw,
            "coverage": self.coverage < GOOD_COVERAGE,
            "no warning": self.silently_poor,
            "slow": self.timed and self.time_multiple > WORST_TIME_MULTIPLE,
        }
        return [target for target, is_missed in missed.items() if is_missed]


def all_cases() -> list[Case]:
    cases = [Case("reported", study.generator, name, "own", study.curves) for name, study in STUDIES.items()]
    for part, generators in GENERATORS.items():
        for generator, (row, design), (column, noise) in itertools.product(
            generators, enumerate(DESIGNS), enumerate(NOISES)
        ):
            # The rotation starts from the name, so that it does not depend on the other generators.
            turn = stable_hash(generator.name) + row + 2 * column
            cases.append(Case(part, generator, design, noise, SIZES[turn % len(SIZES)]))
        for generator, (column, noise) in itertools.product(generators, enumerate(UNEVEN_NOISES)):
            size, row = divmod(stable_hash(generator.name) + 5 * column, len(DESIGNS))
            cases.append(Case(part, generator, list(DESIGNS)[row], noise, SIZES[size % len(SIZES)]))
    return cases


def write_case(case: Case, seed: int, folder: Path) -> pd.DataFrame:
    """Writes data.csv and truth.csv in the order of fitted.csv, and returns the truth."""
    rng, generator = np.random.default_rng([stable_hash(case.name), seed]), case.generator
    times = case.times(rng)
    values = [curve(t) for curve, t in zip(generator(rng, case.curves), times, strict=True)]
    names = np.repeat(np.arange(1, case.curves + 1), [len(t) for t in times])
    truth = pd.DataFrame({"curve": names, "t": np.concatenate(times), "z": np.concatenate(values)})
    data = truth[["curve", "t"]].assign(y=case.measure(rng, truth))
    folder.mkdir(parents=True, exist_ok=True)
    data.to_csv(folder / "data.csv", index=False)
    truth.to_csv(folder / "truth.csv", index=False)
    return truth


def fit_case(case: Case, truth: pd.DataFrame, folder: Path, time_limit: float) -> Result:
    result, out = Result(case.name, case.part, len(truth)), folder / "fit"
    try:
        usage = bfda("fit", folder / "data.csv", "-o", out, *FIT_FLAGS, time_limit=time_limit)
    except OutOfTimeError as error:
        return replace(result, failure="out of time", cpu_seconds=error.cpu_seconds)
    except RuntimeError as error:
        return replace(result, failure=" ".join(str(error).partition(" failed: ")[2].split()) or "crashed")
    fitted, facts = pd.read_csv(out / "fitted.csv"), summary(out)
    if len(fitted) != len(truth) or not np.allclose(fitted[["curve", "t"]], truth[["curve", "t"]], rtol=1e-9):
        return replace(result, failure="the rows of fitted.csv are not the data's")
    if not np.isfinite(fitted[["mean", "lower", "upper"]].to_numpy()).all():
        return replace(result, failure="the fit is not finite")
    raw_error = rmse(fitted["y"], truth["z"])
    return replace(
        result,
        rmse_ratio=rmse(fitted["mean"], truth["z"]) / raw_error,
        score_ratio=interval_score(fitted, truth["z"]) / raw_error,
        coverage=coverage(fitted, truth["z"]),
        warned=any(not warning.startswith(CONVERGENCE_WARNING) for warning in facts["warnings"]),
        converged=facts["diagnostics"]["converged"],
        basis_size=facts["basis_size"],
        cpu_seconds=usage.cpu_seconds,
    )


def paper_example_seconds(design: str) -> float:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        bfda("simulate", "-o", folder, "--design", design, "--threads", 1)
        return bfda("fit", folder / "data.csv", "-o", folder / "fit", *FIT_FLAGS).cpu_seconds


def totals(part: str, results: list[Result]) -> Row:
    """A failed case counts against the share that covers, and is left out of the geometric means."""
    ratios = [result.rmse_ratio for result in results if not result.failure]
    scores = [result.score_ratio for result in results if not result.failure]
    multiples = [result.time_multiple for result in results if result.timed]
    return {
        "Generators": part,
        "Cases": len(results),
        "Failed": len(results) - len(ratios),
        "Worse than raw": sum(result.worse_than_raw for result in results),
        f"Share covering {GOOD_COVERAGE:.2f}": float(np.mean([result.coverage >= GOOD_COVERAGE for result in results])),
        f"Under {POOR_COVERAGE:.2f}, no warning": sum(result.silently_poor for result in results),
        "RMSE over raw": float(np.exp(np.mean(np.log(ratios)))) if ratios else "",
        "Interval score over raw RMSE": float(np.exp(np.mean(np.log(scores)))) if scores else "",
        "Worst time": max(multiples) if multiples else "",
        "Median time": float(np.median(multiples)) if multiples else "",
    }


def miss_row(result: Result) -> Row:
    row = {"Case": result.case, "Misses": ", ".join(result.misses()), "Points": result.points}
    if result.failure:
        return row | {"Failure": result.failure}
    return row | {
        "RMSE over raw": result.rmse_ratio,
        "Interval score": result.score_ratio,
        "Coverage": result.coverage,
        "Warned": "yes" if result.warned else "no",
        "Converged": "yes" if result.converged else "no",
        "K": result.basis_size,
        "Time": result.time_multiple,
    }


def report(results: list[Result], example_seconds: float) -> None:
    parts = {part: [result for result in results if result.part == part] for part in PARTS}
    print_table(
        f"The zoo: times are of cases under {TIMED_BELOW_POINTS:,} points, "
        f"in multiples of a paper's example ({example_seconds:.2f} CPU s)",
        [totals(part, members) for part, members in parts.items() if members],
    )
    for part, members in parts.items():
        if rows := [miss_row(result) for result in members if result.misses()]:
            print_table(f"The {part} cases that miss a target", rows)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """All but --keep, which the caller adds."""
    group = parser.add_argument_group("the zoo")
    group.add_argument("--part", choices=[*PARTS, "all"], default="all")
    group.add_argument("--match", type=re.compile, default="", metavar="REGEX", help="on generator/design/noise/n")
    group.add_argument("--zoo-seed", type=int, default=0, help="another number gives fresh draws")
    group.add_argument("--jobs", type=int, default=os.cpu_count(), help="cases to fit at once")
    group.add_argument("--time-limit", type=float, default=120, metavar="SECONDS", help="for each case (120)")
    group.add_argument("--csv", type=Path, metavar="FILE", help="where to write a row for every case")
    group.add_argument("--write-only", action="store_true", help="write the data to --keep, and fit nothing")


def run(arguments: argparse.Namespace) -> None:
    cases = [case for case in all_cases() if arguments.part in (case.part, "all") and arguments.match.search(case.name)]
    if not cases:
        sys.exit("No case of the zoo matches.")
    if arguments.write_only:
        if arguments.keep is None:
            sys.exit("--write-only needs --keep.")
        for case in cases:
            write_case(case, arguments.zoo_seed, arguments.keep / case.name)
        print(f"Wrote {len(cases)} cases to {arguments.keep}")
        return

    def measure(case: Case) -> Result:
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(arguments.keep or scratch) / case.name
            return fit_case(case, write_case(case, arguments.zoo_seed, folder), folder, arguments.time_limit)

    with ThreadPoolExecutor(arguments.jobs) as pool:
        example_seconds = float(np.mean(list(pool.map(paper_example_seconds, ["common", "sparse", "random"]))))
        results = [
            replace(result, time_multiple=result.cpu_seconds / example_seconds) for result in pool.map(measure, cases)
        ]
    report(results, example_seconds)
    if arguments.csv:
        arguments.csv.parent.mkdir(parents=True, exist_ok=True)
        pd.DataFrame([asdict(result) for result in results]).to_csv(arguments.csv, index=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="where to leave each case's data, truth and fit")
    add_arguments(parser)
    run(parser.parse_args())


if __name__ == "__main__":
    main()
