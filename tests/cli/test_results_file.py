"""`--write nc`, as xarray reads it."""

from pathlib import Path

import known_process
import numpy as np
import pandas as pd
import pytest
import xarray
from program import QUICK, bfda, fit, mpi, refusal, table

ENDS = {"mean": "", "lower": "_lower", "upper": "_upper"}


def assert_holds(results, name, csv):
    for column, ending in ENDS.items():
        np.testing.assert_array_equal(results[name + ending].to_numpy().ravel(), table(f"out/{csv}.csv")[column])


@pytest.mark.parametrize(
    "flags",
    [("--noise", "robust", "--covariates", "x.csv"), ("--bands", "simultaneous"), ("--method", "css")],
    ids=["covariates", "simultaneous", "css"],
)
def test_the_arrays_are_the_tables(flags):
    data = known_process.draw("plain", curves=600).sample(frac=0.2, random_state=1)[["curve", "t", "y"]]
    data["curve"] = "é," + data["curve"].astype(str)
    names = data["curve"].unique()
    pd.DataFrame({"curve": names, "dose": np.arange(len(names)) % 7, "age": np.arange(len(names)) % 5}).to_csv(
        "x.csv", index=False
    )
    fit(data, *QUICK, *flags, "--grid", 7, "--write", "csv,nc")
    results = xarray.load_dataset("out/results.nc")
    for name in ("curves", "fitted", "mean", "covariance"):
        assert_holds(results, name, name)
    assert (results["curves"].dims, results["covariance"].dims) == (("curve", "t"), ("s", "t"))
    np.testing.assert_array_equal(results["t"], table("out/mean.csv")["t"])
    fitted, checks = table("out/fitted.csv"), table("out/checks.csv")
    assert list(results["curve"].to_numpy().repeat(results["observations"])) == list(fitted["curve"])
    np.testing.assert_array_equal([results["fitted_t"], results["fitted_y"]], fitted[["t", "y"]].T)
    for column in ("p_value", "misfit_rank"):
        np.testing.assert_array_equal(results[column], pd.to_numeric(checks[column]))
    assert ("effects" in results) == ("noise_sd" in results) == ("--covariates" in flags)
    if "effects" in results:
        assert_holds(results, "effects", "effects")
        assert results["effects_p_value"].to_series().to_dict() == dict(table("out/tests.csv").to_numpy())
        np.testing.assert_array_equal(
            [results["noise_sd"], results["noise_outlier"]], table("out/noise.csv")[["sd", "outlier"]].T
        )


def test_dates_are_decoded():
    days = pd.date_range("2024-02-25", periods=9)
    values = np.random.default_rng(1).normal(size=45)
    fit(
        pd.DataFrame({"curve": np.repeat(range(5), 9), "t": np.tile(days, 5), "y": values}), *QUICK, "--write", "csv,nc"
    )
    results = xarray.load_dataset("out/results.nc")
    assert list(results["t"].to_index()) == list(results["fitted_t"][:9].to_index()) == list(days)


def test_only_our_own_file_is_replaced_or_removed():
    bfda("simulate", "-o", "sim", "-n", 5, "-p", 8)
    command = ("fit", "sim/data.csv", "-o", "out", *QUICK, "--write")
    bfda(*command, "nc,report")
    bfda(*command, "nc")
    bfda(*command, "none")
    assert not Path("out/results.nc").exists()
    Path("out/results.nc").write_text("mine")
    assert "results.nc" in refusal(*command, "nc")
    bfda(*command, "none")
    assert Path("out/results.nc").read_text() == "mine"


def test_several_processes_refuse_it():
    bfda("simulate", "-o", "sim", "-n", 5, "-p", 8)
    assert (
        "--write nc needs all curves in one process" in mpi(2, "fit", "sim/data.csv", "--write", "nc", "-o", "o").stderr
    )
