"""The figures of docs/subjects.md: held-out errors, the sizes of tests, coverage, and the cost of subjects."""

import argparse
import json
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import cholesky
from scipy.signal import lfilter

TIMES = np.linspace(0, 1, 201)


def matern_draws(rng: np.random.Generator, count: int, length: float, times: Any = TIMES) -> Any:
    """A row for each draw of a Matérn process with nu = 5/2 and a variance of 1."""
    apart = np.sqrt(5) * abs(times[:, None] - times) / length
    root = cholesky((1 + apart + apart**2 / 3) * np.exp(-apart) + 1e-9 * np.eye(len(times)))
    return rng.standard_normal((count, len(times))) @ root


def run(program: str, *words: Any) -> float:
    """The seconds that it took."""
    start = time.perf_counter()
    subprocess.run([program, *map(str, words), "--quiet"], check=True, capture_output=True)
    return time.perf_counter() - start


def covers(band: pd.DataFrame, truth: Any) -> float:
    return float(((band["lower"] <= truth) & (truth <= band["upper"])).mean())


def study(rng: np.random.Generator, spreads: list[float], visits: Any, points: int, shared: bool) -> tuple[Any, Any]:
    """The table and the subjects' curves. Subject i is in group i modulo 3, and only `dose` has an effect."""
    subjects = 2 * np.sin(4 * TIMES) + np.array(spreads)[:, None] * matern_draws(rng, len(spreads), 0.3)
    owner = np.repeat(np.arange(len(spreads)), visits)
    dose = rng.standard_normal(len(owner))
    curves = subjects[owner] + np.outer(dose, effect(TIMES)) + 0.4 * matern_draws(rng, len(owner), 0.15)
    times = np.linspace(0, 1, points) + 0 * dose[:, None] if shared else np.sort(rng.random((len(owner), points)))
    values = np.array([np.interp(t, TIMES, curve) for t, curve in zip(times, curves, strict=True)])
    names = np.arange(len(owner))
    columns = {"curve": names, "subject": owner, "group": np.array(list("abc"))[owner % 3], "dose": dose}
    columns["task"] = np.array(list("xy"))[names % 2]
    table = pd.DataFrame({name: np.repeat(column, points) for name, column in columns.items()})
    noise = 0.4 * rng.standard_normal(values.size)
    return table.assign(t=times.ravel(), y=values.ravel() + noise, z=values.ravel()), subjects


def effect(times: Any) -> Any:
    return 0.5 * np.exp(-(((times - 0.6) / 0.2) ** 2))


def one_study(job: tuple[str, int, list[float], bool]) -> dict[str, float]:
    program, seed, spreads, has_subjects = job
    rng = np.random.default_rng(seed)
    table, subjects = study(rng, spreads, rng.integers(2, 7, len(spreads)) if has_subjects else 1, 30, False)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table.drop(columns="z").to_csv(folder / "data.csv", index=False)
        flags = ["--terms", "group,task,dose", "--grid", "0:1:41", "--domain", "0,1", "--write", "csv", "--threads", 1]
        run(program, "fit", folder / "data.csv", "-o", folder, *flags, *(["--subject", "subject"] * has_subjects))
        read = {name: pd.read_csv(folder / f"{name}.csv") for name in ("anova", "contrasts", "effects", "fitted")}
        own = pd.read_csv(folder / "subjects.csv") if has_subjects else None
    p_values, effects = read["anova"].set_index("term")["p_value"], read["effects"]
    found = {f"p < 0.05, {term}": float(p_values[term] < 0.05) for term in ("group", "task")}
    found["any pair of groups"] = float(read["contrasts"].query("term == 'group'")["p_value"].min() < 0.05)
    found["curves"] = covers(read["fitted"], table["z"])
    found["effects"] = covers(effects, effect(effects["t"]) * (effects["term"] == "dose"))
    return found if own is None else found | {"subjects": covers(own, subjects[:, ::5].ravel())}


def calibration(arguments: argparse.Namespace) -> None:
    designs = {
        "8 subjects a group": ([1.0] * 24, True),
        "5 subjects a group": ([1.0] * 15, True),
        "8 subjects a group, spreads 1, 1, 4": ([1.0, 1.0, 4.0] * 8, True),
        "6 lone curves a group, spreads 0.2, 1, 4": ([0.2, 1.0, 4.0] * 6, False),
    }
    rows = {}
    with ProcessPoolExecutor() as pool:
        for name, design in designs.items():
            jobs = [(arguments.program, seed, *design) for seed in range(arguments.replicates)]
            rows[name] = pd.DataFrame(pool.map(one_study, jobs)).mean()
    print(pd.DataFrame(rows).T.round(3).to_string())


def held_out(arguments: argparse.Namespace) -> None:
    """The folder has NAME.train.csv.gz and NAME.test.csv.gz, with the columns subject, curve, t and y."""
    for train in sorted(Path(arguments.data).glob("*.train.csv.gz")) if arguments.data else ():
        test = Path(str(train).replace(".train.", ".test."))
        errors = []
        for flags in (["--subject", "subject"], []):
            with tempfile.TemporaryDirectory() as name:
                run(arguments.program, "fit", train, "--columns", "curve,t,y", "-o", name, "--write", "none", *flags)
                pd.read_csv(test)[["curve", "t"]].to_csv(f"{name}/at.csv", index=False)
                run(arguments.program, "predict", name, "--at", f"{name}/at.csv", "-o", f"{name}/predicted.csv")
                errors.append(
                    np.sqrt(((pd.read_csv(f"{name}/predicted.csv")["mean"] - pd.read_csv(test)["y"]) ** 2).mean())
                )
        print(f"{train.name.split('.')[0]}: RMSE {errors[0]:.4g} with subjects, and {errors[1]:.4g} without")


def cost(arguments: argparse.Namespace) -> None:
    for shared in (True, False):
        table, _ = study(np.random.default_rng(1), [1.0] * 1000, 5, 100, shared)
        with tempfile.TemporaryDirectory() as name:
            table[["subject", "curve", "t", "y"]].to_csv(f"{name}/data.csv", index=False)
            fit = ("fit", f"{name}/data.csv", "-o", f"{name}/fit")
            plain, nested = (
                min(run(arguments.program, *fit, *flags) for _ in range(3)) for flags in ([], ["--subject", "subject"])
            )
        print(f"1,000 x 5 x 100, {'shared' if shared else 'random'} times: {nested:.1f} s, ratio {nested / plain:.1f}")


def week(arguments: argparse.Namespace) -> None:
    """10,000 subjects on 7 days of 1,440 minutes. Each day also has bursts of about a quarter of an hour."""
    subjects, days, minutes = 10_000, 7, np.linspace(0, 1, 1440)
    rng = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as name:
        values = np.lib.format.open_memmap(f"{name}/data.npy", "w+", np.float32, (subjects * days, len(minutes)))
        own = 2 - 2 * np.cos(2 * np.pi * minutes) + 0.7 * matern_draws(rng, subjects, 0.1, minutes)
        for day in range(days):
            bursts = lfilter([0.02], np.poly([0.9, 0.9]), rng.standard_normal((subjects, len(minutes) + 100)))[:, 100:]
            values[day::days] = (
                own + 0.5 * matern_draws(rng, subjects, 0.05, minutes) + bursts + rng.standard_normal(own.shape)
            )
        values.flush()
        rows = np.arange(subjects * days)
        pd.DataFrame({"curve": rows + 1, "subject": rows // days}).to_csv(f"{name}/subjects.csv", index=False)
        flags = ["--covariates", f"{name}/subjects.csv", "--subject", "subject", "--write", arguments.write]
        seconds = run(arguments.program, "fit", f"{name}/data.npy", "-o", f"{name}/fit", *flags)
        summary = json.loads(Path(f"{name}/fit/summary.json").read_text())
    memory = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20
    print(f"10,000 x 7 x 1,440: {seconds:.0f} s and {memory:.1f} GiB")
    print({key: summary[key] for key in ("basis_size", "seconds", "between_share", "warnings")})


def main() -> None:
    parts: dict[str, Callable[[argparse.Namespace], None]] = {
        "held-out": held_out,
        "calibration": calibration,
        "cost": cost,
        "week": week,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program")
    parser.add_argument("--only", choices=parts, action="append")
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--data", help="the folder of the held-out sets")
    parser.add_argument("--write", default="csv,report", help="for the week's fit")
    arguments = parser.parse_args()
    for name in arguments.only or parts:
        parts[name](arguments)


if __name__ == "__main__":
    main()
