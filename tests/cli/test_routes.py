"""The routes that integrate the curves out."""

import signal

import known_process
import pandas as pd
import pytest
from program import PROGRAM, SHAPES, bfda, contents, fit, mpi, refusal, stop_after_checkpoint, summary, table

ROUTES = ["stand-in", "hamiltonian"]


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    folder = tmp_path_factory.mktemp("many")
    bfda("simulate", "-o", folder, "--design", "random", "-n", 1500, "-p", 8)
    return folder / "data.csv"


def assert_same_posterior(folder, standard):
    """To a quarter of a band's half-width, which is half a standard deviation."""
    for name in ("mean.csv", "covariance.csv"):
        ours, theirs = table(f"{folder}/{name}"), table(f"{standard}/{name}")
        half = (theirs["upper"] - theirs["lower"]) / 2
        for column in ("mean", "lower", "upper"):
            assert ((ours[column] - theirs[column]).abs() / half).max() < 0.25, (name, column)
    ours, theirs = summary(folder)["noise_variance"], summary(standard)["noise_variance"]
    assert ours == pytest.approx(theirs, abs=(theirs["upper"] - theirs["lower"]) / 8)


@pytest.mark.parametrize("flags", [("--method", "bgp"), ("--method", "bfpca"), ("--noise", "robust,by-curve")])
def test_every_route_has_the_same_posterior(flags):
    known_process.draw("spikes", curves=400).sample(frac=0.3, random_state=1)[["curve", "t", "y"]].to_csv(
        "data.csv", index=False
    )
    common = (*flags, "--basis-size", 6, "--grid", 4, "--write", "csv")
    fit("data.csv", *common, "--route", "gibbs", "--draws", 2000, out="gibbs")
    for route in ROUTES:
        fit("data.csv", *common, "--route", route, "--draws", 1500, out=route)
        assert summary(route)["sampler"] == route
        assert_same_posterior(route, "gibbs")


@pytest.mark.parametrize("route", ROUTES)
def test_threads_interruptions_and_ranks_change_nothing(many, route):
    command = ("fit", many, "--route", route, "--prior", "toolbox", "--basis-size", 6, "--grid", 5, "--write", "csv")
    command += ("--draws", 1500, "--chains", 2)
    stop_after_checkpoint([PROGRAM, *command, "-o", "out"], signal.SIGINT)
    assert "--route changed" in refusal(*command, "-o", "out", "--resume", "--route", "gibbs")
    assert "Resuming" in bfda(*command, "-o", "out", "--resume", "--threads", 1).stderr
    bfda(*command, "-o", "whole", "--threads", 3)
    assert contents("out") == contents("whole")
    done = mpi(2, *command, "-o", "ranks")
    assert done.returncode == 0, done.stderr
    assert summary("ranks")["sampler"] == route
    assert_same_posterior("ranks", "whole")
    pd.testing.assert_frame_equal(table("ranks/curves.csv"), table("whole/curves.csv"), atol=0.05)


def test_a_weak_component_converges_without_a_long_run():
    bfda("fit", SHAPES / "weak-component.csv.gz", "-o", "out", "--write", "none")
    assert summary("out")["diagnostics"]["converged"]
    assert summary("out")["draws"] < 5000


def test_few_curves_keep_to_gibbs_sweeps(small):
    bfda("fit", small / "data.csv", "-o", "out", "--write", "none")
    assert summary("out")["sampler"] == "per-curve"


def test_a_route_that_cannot_be_taken_says_why():
    bfda("simulate", "-o", ".", "-n", 5, "-p", 70, "--nu", 0.5)
    flags = ("--prior", "toolbox", "--method", "bhm", "--nu", 0.5)
    assert "--basis-size" in refusal("fit", "data.csv", "-o", "out", *flags, "--route", "surrogate")
