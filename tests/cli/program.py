"""Runs the program as a user would, and reads what it wrote."""

import json
import os
import re
import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]
PROGRAM = os.environ.get("BFDA_PROGRAM", str(ROOT / "build" / "bfda"))
MPI_PROGRAM = Path(PROGRAM).with_name("bfda-mpi")
MPI_SETTINGS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_oob_tcp_if_include": "lo",
}
SHAPES = ROOT / "tests/fixtures/shapes"
QUICK = ("--chains", 2, "--draws", 60, "--burnin", 40)
BRIEF = ("--chains", 2, "--draws", 200, "--burnin", 100, "--write", "csv")  # enough to judge the curves and their bands


def bfda(*arguments, status=0, **options):
    done = subprocess.run([PROGRAM, *map(str, arguments)], capture_output=True, text=True, check=False, **options)
    assert done.returncode == status, done.stderr
    return done


def commands():
    return re.findall(r"(?m)^  ([a-z]+)  ", bfda("--help").stdout)


def flags_in(text):
    return re.findall(r"(?<![\w-])--[a-z]+(?:-[a-z]+)*", text)


def refusal(*arguments, **options):
    return bfda(*arguments, status=2, **options).stderr


def stop_after_checkpoint(command, how):
    with subprocess.Popen(
        [*map(str, command), "--checkpoint-every", "0.001"], stderr=subprocess.PIPE, text=True
    ) as process:
        while not Path("out/checkpoint.nc").exists():
            assert process.poll() is None, "it ended before any checkpoint"
            time.sleep(0.002)
        process.send_signal(how)
        return process.wait(), process.stderr.read()


def mpi(ranks, *arguments, through=()):
    if not MPI_PROGRAM.exists():
        pytest.skip("bfda-mpi was not built")
    command = ["mpirun", "-n", str(ranks), *through, MPI_PROGRAM, *map(str, arguments)]
    # Open MPI leaves its own allocations behind.
    environment = os.environ | MPI_SETTINGS | {"ASAN_OPTIONS": "detect_leaks=0"}
    return subprocess.run(command, capture_output=True, text=True, check=False, timeout=300, env=environment)


def table(path):
    return pd.read_csv(path, dtype={"curve": str}, keep_default_na=False, float_precision="round_trip")


def summary(folder):
    return json.loads((Path(folder) / "summary.json").read_text())


def complaints(folder="out"):
    """The warnings about anything but convergence, a line to each."""
    return "\n".join(text for text in summary(folder)["warnings"] if not text.startswith("the chains have not"))


def reported(name, *flags):
    """fitted.csv for one of the shapes in the fixtures, with the truth as z."""
    fitted = fit(SHAPES / f"{name}.csv.gz", *BRIEF, *flags)
    truth = table(SHAPES / f"{name}-truth.csv.gz").drop_duplicates(["curve", "t"])
    return fitted.merge(truth, how="left", on=["curve", "t"])


def fit(data, *flags, out="out"):
    """Fits a file or a frame, and returns fitted.csv."""
    if isinstance(data, pd.DataFrame):
        data.to_csv(f"{out}.csv", index=False)
        data = f"{out}.csv"
    bfda("fit", data, "-o", out, *flags)
    return table(Path(out) / "fitted.csv")


def contents(folder, without=("summary.json", "report.html")):
    """The bytes of each file but those that hold timings."""
    return {file.name: file.read_bytes() for file in Path(folder).glob("[!.]*") if file.name not in without}


def rms(values):
    return float(np.sqrt(np.mean(np.square(np.asarray(values)))))


def coverage(band, truth):
    return float(
        np.mean((band["lower"].to_numpy() <= np.asarray(truth)) & (np.asarray(truth) <= band["upper"].to_numpy()))
    )
