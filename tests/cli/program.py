"""Runs the program as a user would, and reads what it wrote."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[2]
PROGRAM = os.environ.get("BFDA_PROGRAM", str(ROOT / "build" / "bfda"))
QUICK = ("--chains", 2, "--draws", 60, "--burnin", 40)


def bfda(*arguments, status=0, **options):
    done = subprocess.run([PROGRAM, *map(str, arguments)], capture_output=True, text=True, check=False, **options)
    assert done.returncode == status, done.stderr
    return done


def refusal(*arguments, **options):
    return bfda(*arguments, status=2, **options).stderr


def table(path):
    return pd.read_csv(path, dtype={"curve": str}, keep_default_na=False, float_precision="round_trip")


def summary(folder):
    return json.loads((Path(folder) / "summary.json").read_text())


def fit(data, *flags, out="out"):
    """Fits a file or a frame, and returns fitted.csv."""
    if isinstance(data, pd.DataFrame):
        data.to_csv(f"{out}.csv", index=False)
        data = f"{out}.csv"
    bfda("fit", data, "-o", out, *flags)
    return table(Path(out) / "fitted.csv")


def contents(folder, without=("summary.json", "report.html")):
    """The bytes of each file but those that hold timings."""
    return {file.name: file.read_bytes() for file in Path(folder).iterdir() if file.name not in without}


def rms(values):
    return float(np.sqrt(np.mean(np.square(np.asarray(values)))))


def coverage(band, truth):
    return float(
        np.mean((band["lower"].to_numpy() <= np.asarray(truth)) & (np.asarray(truth) <= band["upper"].to_numpy()))
    )
