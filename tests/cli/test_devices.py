"""`bfda bench`, and the program on the host stand-in for a GPU."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest
from program import PROGRAM, bfda, mpi, refusal, summary, table

STAND_IN = Path(PROGRAM).parent / "tests/cuda_host/libbfda_cuda_host.so"
FIT = ("fit", "data.csv", "--prior", "toolbox", "--basis-size", 5, "--chains", 1, "--draws", 20, "--burnin", 0)
PHASES = ("statistics", "sample", "checks", "summarise")


@pytest.fixture
def stand_in(monkeypatch):
    """It is taken for the smallest job, and `on-cpu` has the CPU's fit."""
    if not STAND_IN.exists():
        pytest.skip("the stand-in was not built")
    bfda("simulate", "-o", ".", "--design", "random", "-n", 10, "-p", 8)
    bfda(*FIT, "-o", "on-cpu", "--device", "cpu")
    monkeypatch.setenv("BFDA_CUDA_MODULE", str(STAND_IN))
    monkeypatch.setenv("BFDA_CUDA_WORK", "1")


def assert_the_cpus_result(folder):
    for name in ("fitted.csv", "covariance.csv", "checks.csv"):
        pd.testing.assert_frame_equal(table(f"{folder}/{name}"), table(f"on-cpu/{name}"), atol=1e-6)


def test_a_small_job_loads_no_gpu_library(monkeypatch):
    bfda("simulate", "-o", ".", "--design", "random", "-n", 2000)
    monkeypatch.setenv("LD_DEBUG", "files")
    loaded = bfda("fit", "data.csv", "-o", "out", "--basis-size", 20, "--threads", 1).stderr
    assert "libnetcdf" in loaded
    assert not re.search("lib(bfda_)?cu(da|blas|solver)", loaded)
    assert "too small" in summary("out")["device_reason"]


def test_bench_reports_every_kind_of_curves():
    printed = bfda("bench", "--scale", 0.002, "--json", "results.json").stdout
    saved = json.loads(Path("results.json").read_text())
    assert [row["case"] for row in saved["results"] if row["device"] == "cpu"] == ["short", "long", "many", "wide"]
    assert saved["devices"][0]["bytes_per_second"] > 0
    for row in saved["results"]:
        assert row["agrees_with_cpu"]
        assert row["curves_per_second"] == pytest.approx(row["curves"] / row["seconds"])
        assert row["share_of_arithmetic"] > 0
        assert f"| {row['case']}" in printed
    assert "--scale" in refusal("bench", "--scale", 0)


@pytest.mark.usefixtures("stand_in")
def test_a_gpu_fits_and_predicts_as_the_cpu_does():
    bfda(*FIT, "-o", "out")
    assert summary("out")["device"] == "cuda"
    assert summary("out")["devices"] == {"prior": "cpu"} | dict.fromkeys(PHASES, "cuda")
    assert summary("on-cpu")["devices"] == dict.fromkeys(("prior", *PHASES), "cpu")
    assert_the_cpus_result("out")
    bfda("predict", "out", "data.csv", "-o", "again.csv", "--device", "cuda")
    pd.testing.assert_frame_equal(table("again.csv"), table("on-cpu/curves.csv"), atol=1e-6)


@pytest.mark.usefixtures("stand_in")
def test_a_gpu_that_is_lost_is_reported_and_the_cpu_goes_on(monkeypatch):
    monkeypatch.setenv("STAND_IN_CALLS", "500")
    assert "the GPU failed, so the CPU went on" in bfda(*FIT, "-o", "out").stderr
    assert summary("out")["device"] == "cpu"
    assert_the_cpus_result("out")


@pytest.mark.usefixtures("stand_in")
@pytest.mark.parametrize("calls", [50, 500])
def test_all_ranks_go_on_if_one_loses_its_gpu(calls):
    script = f'[ "$OMPI_COMM_WORLD_RANK" = 1 ] && export STAND_IN_CALLS={calls}; exec "$0" "$@"'
    done = mpi(2, *FIT, "-o", "out", through=("sh", "-c", script))
    assert done.returncode == 0, done.stderr
    assert "the GPU failed" in summary("out")["device_reason"]
    assert_the_cpus_result("out")


@pytest.mark.usefixtures("stand_in")
@pytest.mark.parametrize("noise", ["correlated", "by-curve"])
def test_correlated_errors_and_rounded_values_give_the_cpus_result(noise):
    table("data.csv").round({"y": 0}).to_csv("rounded.csv", index=False)
    command = ("fit", "rounded.csv", "--noise", noise, "--basis-size", 5, "--chains", 1, "--draws", 20, "--burnin", 0)
    bfda(*command, "-o", "on-cpu", "--device", "cpu")
    bfda(*command, "-o", "out", "--device", "cuda")
    assert (summary("out")["device"][:4], summary("out")["prior"]["rounding"]) == ("cuda", 1)
    assert_the_cpus_result("out")


@pytest.mark.usefixtures("stand_in")
def test_the_cpu_does_not_inherit_a_gpus_single_precision(monkeypatch):
    bfda("simulate", "-o", "precise", "--design", "random", "-n", 240, "-p", 50, "--snr", 3000, "--nu", 6)
    command = ("fit", "precise/data.csv", "--kernel", "matern", "--noise", "constant", "--basis-size", 34)
    command += ("--nu", 2.5, "--sampler", "full", "--route", "gibbs", "--chains", 1, "--draws", 40, "--burnin", 25)
    bfda(*command, "-o", "alone", "--device", "cpu")
    bfda(*command, "-o", "whole")
    assert (summary("alone")["precision"], summary("whole")["precision"]) == ("double", "mixed")
    monkeypatch.setenv("STAND_IN_CALLS", "2000")
    bfda(*command, "-o", "out")
    assert (summary("out")["devices"]["sample"], summary("out")["precision"]) == ("cuda and cpu", "double")
    assert summary("out")["noise_variance"] == pytest.approx(summary("alone")["noise_variance"], rel=1e-3)
