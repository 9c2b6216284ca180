"""Whole runs on long curves, on one thread, beside refund's fpca.face."""

import json
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import long_process
import pandas as pd
from common import BUILD, apart, bfda, coverage, predicted, print_table, reference_data, rmse, summary

Row = dict[str, Any]
FLAGS = ("--threads", 1, "--write", "none")
SCORED_CURVES = 200
REAL_SETS = ["real/weather", "real/tecator", "large/activity", "large/electricity", "large/timit", "large/soil"]


def has_face() -> bool:
    probe = ["Rscript", "-e", "library(refund)"]
    return bool(shutil.which("Rscript")) and subprocess.run(probe, capture_output=True, check=False).returncode == 0


def face(data: Path, wanted: pd.DataFrame, truth: str, folder: Path) -> Row:
    """At its defaults, but for 100 knots where the grid has room for them."""
    wide = pd.read_csv(data).pivot(index="curve", columns="t", values="y")
    wide.to_csv(folder / "wide.csv", header=False, index=False)
    command = ["Rscript", str(Path(__file__).with_name("face.R")), str(folder / "wide.csv")]
    seconds = json.loads(subprocess.check_output(command, stderr=subprocess.DEVNULL).splitlines()[-1])
    smooth = pd.read_csv(folder / "wide.csv", header=None).to_numpy()
    values = smooth[wide.index.get_indexer(wanted["curve"]), wide.columns.get_indexer(wanted["t"])]
    return {"face RMSE": rmse(values, wanted[truth]), "face s": float(seconds)}


def run(name: str, data: Path, folder: Path) -> Row:
    print(f"Fitting {name}", file=sys.stderr)
    usage = bfda("fit", data, "-o", folder, *FLAGS)
    facts = summary(folder)
    return {
        "Case": name,
        "Kernel": facts["prior"]["kernel"],
        "K": f"{facts['rank']} of {facts['basis_size']}",
        "Converged": "yes" if facts["diagnostics"]["converged"] else "no",
        "CPU s": usage.cpu_seconds,
        "Peak GiB": usage.peak_gib,
    }


def write_data(setting: long_process.Setting, folder: Path) -> pd.DataFrame:
    """Returns the truth of the curves that are scored."""
    truth = long_process.draw(setting)
    truth.query("seen")[["curve", "t", "y"]].to_csv(folder / "data.csv", index=False)
    return truth[truth["curve"] <= SCORED_CURVES]


def simulated(name: str, setting: long_process.Setting, rival: bool) -> Row:
    with tempfile.TemporaryDirectory(dir=BUILD) as scratch:
        folder = Path(scratch)
        truth = apart(write_data, setting, folder)
        row = run(name, folder / "data.csv", folder)
        band = predicted(truth, folder)
        row |= {"RMSE": rmse(band["mean"], truth["z"]), "Coverage": coverage(band, truth["z"])}
        row["Noise/truth"] = summary(folder)["noise_variance"]["mean"] / setting.sd**2
        return row | (apart(face, folder / "data.csv", truth, "z", folder) if rival and not setting.own_times else {})


def real(stem: Path, rival: bool) -> Row:
    data = next(iter(sorted(stem.parent.glob(f"{stem.name}.train.csv*"))), stem.with_suffix(".csv"))
    with tempfile.TemporaryDirectory(dir=BUILD) as scratch:
        folder = Path(scratch)
        row = run(stem.name, data, folder)
        for test in stem.parent.glob(f"{stem.name}.test.csv*"):
            wanted = pd.read_csv(test)
            row["RMSE"] = rmse(predicted(wanted, folder)["mean"], wanted["y"])
            row |= apart(face, data, wanted, "y", folder) if rival else {}
        return row


def tables(growth: bool) -> list[Row]:
    rival = has_face()
    if not rival:
        print("R with refund is not installed, so fpca.face is left out.\n")
    rows = [simulated(name, setting, rival) for name, setting in long_process.SETTINGS.items()]
    if growth:
        holes = long_process.SETTINGS["holes"]
        rows.append(simulated("holes, 144 points", replace(holes, points=144), False))
        rows.append(simulated("holes, 20,000 curves", replace(holes, curves=20_000), False))
    print_table("Long curves: error against the truth, holes included", rows)
    if folder := reference_data():
        real_rows = [real(folder / name, rival) for name in REAL_SETS]
        print_table("Real long curves: error on held-out points", real_rows)
        rows += real_rows
    return rows
