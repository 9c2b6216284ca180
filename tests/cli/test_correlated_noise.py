"""Noise that is correlated in time, and the warnings that point to it."""

from pathlib import Path

import known_process
import numpy as np
import pandas as pd
import pytest
import zoo
from program import BRIEF, QUICK, bfda, complaints, coverage, fit, refusal, reported, rms, summary, table

POINTS = ["curve", "t", "y"]
CORRELATED = ("--noise", "correlated")
RANGE, SD = 0.03, 0.4


def with_correlated_noise(seed, curves=40, points=60):
    """At random times, with `best` for the true curve's mean given the true distributions."""
    rng, tables = np.random.default_rng(seed), []
    for curve in range(curves):
        t = np.sort(rng.random(points))
        apart = np.abs(np.subtract.outer(t, t))
        kernel, noise = known_process.twice_smooth(apart), SD**2 * (0.9 * np.exp(-apart / RANGE) + 0.1 * np.eye(points))
        z, error = (np.linalg.cholesky(c + 1e-9 * np.eye(points)) @ rng.normal(size=points) for c in (kernel, noise))
        best = kernel @ np.linalg.solve(kernel + noise, z + error)
        tables.append(pd.DataFrame({"curve": curve, "t": t, "y": z + error, "z": z, "best": best}))
    return pd.concat(tables, ignore_index=True)


def error_ratio(fitted, truth):
    return rms(fitted["mean"] - truth["z"]) / rms(truth["best"] - truth["z"])


def slope_warning(folder="out"):
    return bfda("predict", folder, "--derivative", 1, "-o", "p.csv", "--quiet").stderr


def test_a_filtered_signal_is_warned_of_and_the_advice_mends_it():
    reported("filtered")
    assert "short-range variation" in complaints()
    assert "Try --noise correlated" in complaints()
    assert "too rough to have a slope" in slope_warning()
    fitted = reported("filtered", *CORRELATED)
    assert (summary("out")["noise"], complaints(), slope_warning()) == ("correlated", "", "")
    assert summary("out")["prior"]["noise_correlation"] == pytest.approx(0.8, abs=0.05)
    assert rms(fitted["mean"] - fitted["z"]) < 0.03
    assert coverage(fitted, fitted["z"]) == pytest.approx(0.95, abs=0.035)


def test_random_times_come_near_the_oracle_for_old_and_new_curves():
    truth, new = with_correlated_noise(1), with_correlated_noise(2)
    fitted = fit(truth[POINTS], *BRIEF, *CORRELATED)
    assert (summary("out")["noise"], complaints()) == ("correlated", "")
    assert summary("out")["prior"]["noise_range"] == pytest.approx(RANGE, rel=0.4)
    assert summary("out")["noise_variance"]["mean"] == pytest.approx(SD**2, rel=0.25)
    new[POINTS].to_csv("new.csv", index=False)
    bfda("predict", "out", "new.csv", "--at", "new.csv", "-o", "p.csv")
    for band, own in ((fitted, truth), (table("p.csv"), new)):
        assert error_ratio(band, own) < 1.06
        assert coverage(band, own["z"]) == pytest.approx(0.95, abs=0.035)


def test_spikes_are_found_among_correlated_errors_without_their_neighbours():
    truth = with_correlated_noise(1)
    spiked = truth.index % 97 == 5
    fitted = fit(truth[POINTS].assign(y=truth["y"] + 5 * spiked), *BRIEF, *CORRELATED)
    assert summary("out")["noise"] == "robust,correlated"
    assert list(table("out/noise.csv")["outlier"] > 0.5) == list(spiked)
    assert error_ratio(fitted, truth) < 1.08


def test_independent_noise_loses_little_under_the_flag():
    truth = known_process.draw("plain", curves=40)
    ratio, thirds = known_process.score(fit(truth[POINTS], *BRIEF, *CORRELATED), truth)
    assert summary("out")["prior"]["noise_correlation"] < 0.1
    assert ratio < 1.05
    assert np.mean(thirds) == pytest.approx(0.95, abs=0.025)


@pytest.mark.lengthy
def test_a_plate_is_smoothed_by_default_and_covered_under_the_flag():
    truth = zoo.write_case(next(case for case in zoo.all_cases() if case.design == "plate"), 0, Path())["z"]
    fitted = fit("data.csv", *BRIEF)
    assert "by-level" in summary("out")["noise"]
    assert rms(fitted["mean"] - truth) < 0.4 * rms(fitted["y"] - truth)
    assert "Try --noise correlated" in complaints()
    fitted = fit("data.csv", *BRIEF, *CORRELATED)
    assert "--noise correlated" not in complaints()
    assert coverage(fitted, truth) == pytest.approx(0.95, abs=0.04)
    assert summary("out")["prior"]["rounding"] == pytest.approx(0.001)


def test_it_works_with_covariates_known_errors_and_repeated_times():
    truth = with_correlated_noise(3, curves=60, points=30)
    truth = pd.concat([truth, truth.iloc[::50].eval("y = y + 0.1")]).sort_values(["curve", "t", "y"], ignore_index=True)
    truth = truth.eval("dose = curve % 2").eval("y = y + 2 * dose * t").eval("z = z + 2 * dose * t").assign(sd=SD)
    flags = ("--terms", "dose", "--columns", "curve,t,y,sd")
    fitted = fit(truth[[*POINTS, "sd", "dose"]], *BRIEF, *CORRELATED, *flags)
    assert summary("out")["noise"] == "known,correlated"
    assert coverage(fitted, truth["z"]) == pytest.approx(0.95, abs=0.035)
    effect = table("out/effects.csv")
    assert rms(effect["mean"] - 2 * effect["t"]) < 0.4


@pytest.mark.parametrize("sampler", ["full", "leading"])
def test_engines_and_threads_change_nothing(sampler):
    data = with_correlated_noise(1, curves=12, points=40)[POINTS]
    flags = (*QUICK, "--noise", "by-curve,correlated", "--sampler", sampler)
    standard = fit(data, *flags, "--device", "cpu")
    assert summary("out")["noise"] == "by-curve,correlated"
    assert standard.equals(fit(data, *flags, "--device", "cpu", "--threads", 1))
    pd.testing.assert_frame_equal(standard, fit(data, *flags, "--device", "reference"), atol=1e-6)
    bfda("predict", "out", "--at", "out.csv", "-o", "p.csv")
    pd.testing.assert_frame_equal(standard.drop(columns="y"), table("p.csv"), atol=1e-6)


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--period 1", "cannot be combined with --period"), ("--prior toolbox", "needs the automatic prior")],
)
def test_what_it_cannot_be_combined_with_is_refused(small, flags, message):
    assert message in refusal("fit", small / "data.csv", "-o", "out", *CORRELATED, *flags.split())


def test_a_random_walk_has_no_slope_but_no_short_range_either():
    rng = np.random.default_rng(1)
    walks = rng.normal(size=(30, 100)).cumsum(axis=1) + rng.normal(0, 0.3, (30, 100))
    fit(pd.DataFrame({"curve": np.repeat(range(30), 100), "t": np.tile(range(100), 30), "y": walks.ravel()}), *BRIEF)
    assert "short-range" not in complaints()
    assert "too rough to have a slope" in slope_warning()


def test_noise_that_is_too_smooth_for_the_model_is_warned_of():
    rng, times = np.random.default_rng(1), np.arange(100)
    noise = np.array(
        [np.convolve(rng.normal(size=120), np.exp(-(np.arange(-10, 11) ** 2) / 8), "valid") for _ in range(10)]
    )
    values = rng.normal(size=(10, 1)) + np.sin(times / 16) + 0.15 * noise
    fit(
        pd.DataFrame({"curve": np.repeat(range(10), 100), "t": np.tile(times, 10), "y": values.ravel()}),
        *BRIEF,
        *CORRELATED,
    )
    assert "as behind a low-pass filter" in complaints()
