"""Checkpoints, and several processes."""

import signal
from dataclasses import replace
from pathlib import Path

import known_process
import long_process
import pandas as pd
import pytest
from program import PROGRAM, QUICK, bfda, complaints, contents, mpi, refusal, stop_after_checkpoint, table

LONG = ("--chains", 2, "--draws", 2500, "--basis-size", 8, "--grid", 5)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.parametrize("prior", ["toolbox", "auto"])
def test_a_resumed_run_has_the_bytes_of_an_unbroken_one(how, prior):
    bfda("simulate", "-o", "sim", "--design", "random", "-n", 150, "-p", 10)
    command = ("fit", "sim/data.csv", *LONG, "--prior", prior)
    status, errors = stop_after_checkpoint([PROGRAM, *command, "-o", "out"], how)
    assert (status, "--resume" in errors) == ((-9, False) if how == signal.SIGKILL else (130, True))
    assert not Path("out/fitted.csv").exists()
    assert "--seed changed" in refusal(*command, "-o", "out", "--resume", "--seed", 2)
    table("sim/data.csv")[:-1].to_csv("other.csv", index=False)
    assert "the data changed" in refusal("fit", "other.csv", *LONG, "-o", "out", "--resume")
    assert "Resuming" in bfda(*command, "-o", "out", "--resume", "--threads", 1).stderr
    bfda(*command, "-o", "whole")
    assert contents("out") == contents("whole")


@pytest.mark.parametrize("flags", ["--noise robust,by-level --period 1", "--noise robust,correlated"])
def test_a_resumed_run_keeps_its_noise(flags):
    known_process.draw("spikes", curves=60)[["curve", "t", "y"]].to_csv("data.csv", index=False)
    command = ("fit", "data.csv", *LONG, *flags.split())
    stop_after_checkpoint([PROGRAM, *command, "-o", "out"], signal.SIGINT)
    assert "--noise changed" in refusal("fit", "data.csv", *LONG, *flags.split()[2:], "-o", "out", "--resume")
    assert "Resuming" in bfda(*command, "-o", "out", "--resume").stderr
    bfda(*command, "-o", "whole")
    assert contents("out") == contents("whole")


@pytest.mark.parametrize(
    ("ranks", "design", "count", "method"),
    [
        (2, "random", 61, "auto"),
        (2, "common", 200, "auto"),
        (3, "sparse", 2, "auto"),
        (2, "random", 1100, "bgp"),
        (2, "sparse", 20, "css"),
    ],
)
def test_ranks_give_the_result_of_one_process(ranks, design, count, method):
    bfda("simulate", "-o", "sim", "--design", design, "-n", count, "-p", 12)
    command = ("fit", "sim/data.csv", *QUICK, "--method", method, "--grid", 9)
    done = mpi(ranks, *command, "-o", "many")
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Smoothed") == 1
    bfda(*command, "-o", "one")
    for name in ("fitted", "curves", "covariance", "checks"):
        pd.testing.assert_frame_equal(table(f"many/{name}.csv"), table(f"one/{name}.csv"), atol=1e-6)
    bfda("predict", "many", "-o", "again.csv")
    pd.testing.assert_frame_equal(table("again.csv"), table("one/curves.csv"), atol=1e-6)


@pytest.mark.parametrize("columns", ["curve,t,y", "curve,t,y,sd"])
def test_ranks_agree_on_the_noise_and_the_culprits(columns):
    data = known_process.draw("spikes", curves=30)
    data.loc[data["curve"] == 25, "y"] *= 1000
    data.to_csv("data.csv", index=False)
    command = ("fit", "data.csv", *QUICK, "--columns", columns)
    done = mpi(2, *command, "-o", "many")
    assert done.returncode == 0, done.stderr
    bfda(*command, "-o", "one")
    for name in ("fitted", "noise", "checks"):
        pd.testing.assert_frame_equal(table(f"many/{name}.csv"), table(f"one/{name}.csv"), atol=1e-6)
    assert "'25'" in complaints("many")
    assert complaints("many") == complaints("one")


def test_long_curves_resume_and_run_on_several_ranks():
    truth = long_process.draw(replace(long_process.SETTINGS["ripples"], curves=300, points=180))
    truth.query("seen")[["curve", "t", "y"]].to_csv("data.csv", index=False)
    command = ("fit", "data.csv", "--chains", 2, "--draws", 1000, "--grid", 5, "--write", "csv")
    stop_after_checkpoint([PROGRAM, *command, "-o", "out"], signal.SIGINT)
    assert "Resuming" in bfda(*command, "-o", "out", "--resume").stderr
    bfda(*command, "-o", "whole")
    assert contents("out") == contents("whole")
    done = mpi(2, *command, "-o", "many")
    assert done.returncode == 0, done.stderr
    pd.testing.assert_frame_equal(table("many/fitted.csv"), table("whole/fitted.csv"), atol=1e-3)


def test_a_bad_line_stops_all_ranks_with_one_message(small):
    Path("bad.csv").write_text((small / "data.csv").read_text() + "12,1.0,oops\n")
    done = mpi(2, "fit", "bad.csv", "-o", "out")
    assert done.returncode == 2
    assert done.stderr.count("line 110, column 3") == 1
