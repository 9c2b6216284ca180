"""Curves with more detail than a dense covariance can hold, which take the Markov model."""

import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import recordings
from program import (
    BRIEF,
    PROGRAM,
    QUICK,
    bfda,
    complaints,
    contents,
    coverage,
    fit,
    mpi,
    rms,
    stop_after_checkpoint,
    summary,
    table,
)
from scipy.ndimage import gaussian_filter1d

POINTS = ["curve", "t", "y"]


def drawn(kind, seed=1, **sizes):
    return recordings.KINDS[kind](np.random.default_rng(seed), **sizes)


def smoothed(truth, *flags):
    fitted = fit(truth[POINTS], *BRIEF, *flags)
    assert summary("out")["prior"]["kernel"] == "markov"
    return fitted


def predicted(wanted, *arguments):
    wanted[["curve", "t"]].to_csv("at.csv", index=False)
    bfda("predict", "out", *arguments, "--at", "at.csv", "-o", "p.csv")
    return table("p.csv")


@pytest.mark.parametrize(
    ("kind", "sizes", "share"),
    [
        ("shared_peaks", {"curves": 6, "points": 6000}, 0.3),
        ("heartbeats", {"points": 4000}, 0.45),
        ("spectra", {}, 0.6),
        ("random_walks", {"points": 2000}, 0.72),
        ("own_times", {"curves": 12, "points": 1500}, 0.5),
        ("rhythms", {"curves": 8}, 0.75),
    ],
)
def test_each_kind_is_smoothed_with_honest_bands(kind, sizes, share):
    truth = drawn(kind, **sizes)
    fitted, raw = smoothed(truth), rms(truth["y"] - truth["z"])
    assert rms(fitted["mean"] - truth["z"]) < share * raw
    assert 0.9 < coverage(fitted, truth["z"]) < 0.985
    assert summary("out")["noise_variance"]["mean"] == pytest.approx(raw**2, rel=0.25)


@pytest.mark.parametrize("sd", [0.03, 0.3])
def test_rough_detail_beside_smooth_is_not_taken_for_noise(sd):
    rng, t = np.random.default_rng(4), np.arange(3000.0)

    def curve():
        return recordings.autoregression(rng, [0.98, 0.95], len(t)) + recordings.autoregression(rng, [0.97], len(t))

    truth = recordings.table([(t, curve()) for _ in range(5)], rng, sd)
    fitted = smoothed(truth)
    assert rms(fitted["mean"] - truth["z"]) < 1.4 * sd  # detail that dwarfs the noise comes out a third worse than raw
    assert coverage(fitted, truth["z"]) > 0.925
    assert sd < 0.1 or coverage(fitted, truth["z"]) < 0.975


def test_the_splines_are_not_limited_in_number():
    smoothed(drawn("heartbeats", points=8000))
    assert summary("out")["basis_size"] > 2000


def waves(rng, points, width=8):
    """A smooth stationary process with unit variance."""
    own = gaussian_filter1d(rng.normal(size=points), width, mode="wrap")
    return own / own.std()


@pytest.mark.parametrize("width", [1.2, 2.5])
def test_narrow_peaks_are_not_taken_for_a_rough_curve(width):
    rng, t = np.random.default_rng(1), np.arange(3000.0)
    centres = np.arange(15, 3000, 31) + rng.uniform(-8, 8, 97)
    peaks = np.exp(-(((t[:, None] - centres) / width) ** 2))
    truth = recordings.table([(t, peaks @ rng.uniform(0.7, 1.3, 97)) for _ in range(3)], rng, 0.04)
    assert coverage(smoothed(truth), truth["z"]) == pytest.approx(0.955, abs=0.03)


def test_rough_detail_is_not_taken_for_noise_by_level():
    rng, t = np.random.default_rng(1), np.arange(3000.0)
    truth = recordings.table([(t, recordings.autoregression(rng, [0.75], len(t))) for _ in range(5)], rng, 0.6)
    assert coverage(smoothed(truth), truth["z"]) == pytest.approx(0.95, abs=0.025)
    assert summary("out")["noise"] == "constant"


def test_a_densely_sampled_curve_does_not_become_the_mean():
    rng, t = np.random.default_rng(1), np.arange(20_000.0)
    truth = recordings.table([(t[::step], waves(rng, len(t), 60)[::step]) for step in (10, 10, 10, 1)], rng, 0.2)
    dense = truth["curve"] == truth["curve"].max()
    assert coverage(smoothed(truth)[dense], truth["z"][dense]) == pytest.approx(0.95, abs=0.03)


def test_a_fine_pattern_that_few_curves_share_is_a_component():
    rng, t = np.random.default_rng(2), np.arange(4000.0)
    scores = rng.normal(size=(25, 2)) * [2, 1]
    patterns = np.sqrt(2) * np.sin([2 * np.pi * t / len(t), t / 9])
    truth = recordings.table([(t, own @ patterns + waves(rng, len(t), 5) / 2) for own in scores], rng, 0.2)
    smoothed(truth, "--grid", 500)
    bfda("fpca", "out", "--components", 2, "-o", "pc")
    expected = np.linalg.eigvalsh(np.cov(scores.T))[0] * len(t)
    assert table("pc/eigenvalues.csv")["mean"][1] == pytest.approx(expected, rel=0.3)


def test_holes_slopes_and_new_curves_have_honest_bands():
    truth = drawn("shared_peaks", curves=9, points=5000)
    truth["slope"] = np.gradient(truth["z"], truth["t"] + 10**4 * truth["curve"])
    new, old = truth.query("curve > 6"), truth.query("curve <= 6")
    hidden = (old["t"] + 170 * old["curve"]) % 1000 < 60
    smoothed(old[~hidden])
    assert coverage(predicted(old[hidden]), old["z"][hidden]) == pytest.approx(0.95, abs=0.04)
    slopes = predicted(old, "--derivative", 1)
    assert rms(slopes["mean"] - old["slope"].to_numpy()) < 0.5 * rms(old["slope"])
    new[POINTS].to_csv("new.csv", index=False)
    assert coverage(predicted(new, "new.csv"), new["z"]) == pytest.approx(0.95, abs=0.025)


@pytest.mark.parametrize("kind", ["robust", "by-curve", "by-time"])
def test_uneven_noise_is_found(kind):
    truth, rng = drawn("shared_peaks", curves=6, points=4000), np.random.default_rng(2)
    factors = {
        "robust": np.where(rng.random(len(truth)) < 0.01, 20, 1),
        "by-curve": 1.5 ** (truth["curve"] - 3.0),
        "by-time": 0.4 + truth["t"] / 2000,
    }[kind]
    fitted = smoothed(truth.assign(y=truth["z"] + factors * (truth["y"] - truth["z"])))
    assert summary("out")["noise"] == kind
    assert coverage(fitted, truth["z"]) == pytest.approx(0.95, abs=0.025)


def test_a_covariates_effect_is_found_and_a_void_one_is_not():
    rng, t = np.random.default_rng(3), np.arange(800.0)
    x = pd.DataFrame({"curve": np.arange(1, 25), "dose": rng.normal(size=24), "void": rng.normal(size=24)})
    x.to_csv("x.csv", index=False)

    def effect(times):
        return 2 * np.exp(-(((times - 250) / 60) ** 2))

    walks = [(t, dose * effect(t) + recordings.autoregression(rng, [0.95], len(t))) for dose in x["dose"]]
    truth = recordings.table(walks, rng, 0.3)
    assert coverage(smoothed(truth, "--covariates", "x.csv"), truth["z"]) == pytest.approx(0.95, abs=0.025)
    found = table("out/effects.csv").query("term == 'dose'")
    assert rms(found["mean"] - effect(found["t"])) < 0.25
    assert coverage(found, effect(found["t"])) > 0.85
    p_values = table("out/tests.csv").set_index("term")["p_value"]
    assert p_values["dose"] < 0.001 < 0.02 < p_values["void"]


def with_effect(count, points):
    """Two groups of curves, whose difference is as fine as they are."""
    rng, t = np.random.default_rng(2), np.arange(float(points))
    x = pd.DataFrame({"curve": np.arange(count) + 1, "group": np.arange(count) % 2})
    x.to_csv("x.csv", index=False)
    effect = 1.5 * waves(rng, points)
    truth = recordings.table([(t, own * effect + waves(rng, points)) for own in x["group"]], rng, 0.2)
    fitted = fit(truth[POINTS], *BRIEF, "--covariates", "x.csv", "--grid", 400)
    assert coverage(fitted, truth["z"]) == pytest.approx(0.95, abs=0.04)
    found = table("out/effects.csv")
    return found, np.interp(found["t"], t, effect)


def test_an_effect_may_be_as_fine_as_the_curves():
    found, effect = with_effect(30, 2500)
    assert rms(found["mean"] - effect) < 1.15 * 2 / np.sqrt(30)
    assert coverage(found, effect) == pytest.approx(0.945, abs=0.04)
    assert "finer detail" not in complaints()


def test_an_effect_too_fine_to_be_paid_for_is_named_and_the_curves_keep_their_detail():
    with_effect(6, 26_000)
    assert "finer detail than an effect's" in complaints()
    pd.read_csv("x.csv").rename(columns={"group": "label"}).to_csv("labels.csv", index=False)
    assert "a narrow feature can be missed" in bfda("classify", "out.csv", "--labels", "labels.csv", "-o", "c").stderr


def test_every_output_is_written():
    smoothed(drawn("spectra"), "--write", "csv,report,nc,mat", "--bands", "simultaneous")
    assert {"report.html", "results.nc", "fit.mat"} <= {file.name for file in Path("out").iterdir()}
    assert "cover only" not in complaints()
    bfda("fpca", "out", "--components", 2, "-o", "pc")
    assert (table("pc/eigenvalues.csv")["mean"] > 0).all()


def test_threads_engines_ranks_and_interruptions_agree():
    data = drawn("heartbeats", curves=3, points=2000)[POINTS]
    standard = fit(data, *QUICK, "--threads", 2)
    assert summary("out")["prior"]["volatility"] == "by-curve"
    assert standard.equals(fit(data, *QUICK, "--threads", 1, out="one"))
    pd.testing.assert_frame_equal(standard, fit(data, *QUICK, "--device", "reference", out="plain"), atol=1e-6)
    pd.testing.assert_frame_equal(standard.drop(columns="y"), predicted(data), atol=1e-6)

    command = ("fit", "one.csv", "--chains", 2, "--draws", 50_000, "--write", "csv")
    stop_after_checkpoint([PROGRAM, *command, "-o", "out"], signal.SIGINT)
    assert "Resuming" in bfda(*command, "-o", "out", "--resume").stderr
    bfda(*command, "-o", "whole")
    assert contents("out") == contents("whole")
    done = mpi(2, "fit", "one.csv", *QUICK, "-o", "many")
    assert done.returncode == 0, done.stderr
    pd.testing.assert_frame_equal(standard, table("many/fitted.csv"), atol=1e-3)
