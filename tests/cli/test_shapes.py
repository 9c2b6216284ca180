"""Shapes on which a smooth stationary kernel fails, and curves that repeat."""

import known_process
import numpy as np
import pandas as pd
import pytest
from program import BRIEF, QUICK, SHAPES, bfda, complaints, coverage, fit, refusal, reported, rms, summary, table


@pytest.mark.parametrize(
    ("name", "error"),
    [
        pytest.param("periodic-14-cycles", 0.17, marks=pytest.mark.lengthy),
        ("pk-actual", 0.10),
        pytest.param("step-irregular", 0.105, marks=pytest.mark.lengthy),
        ("snippets", 0.009),
        ("shifted-peaks", 0.108),
    ],
)
def test_an_odd_shape_is_followed_and_covered(name, error):
    fitted = reported(name)
    assert rms(fitted["mean"] - fitted["z"]) <= error
    assert coverage(fitted, fitted["z"]) >= 0.9


def test_the_band_holds_in_wide_gaps_between_common_times():
    reported("pk-nominal")
    bfda("predict", "out", "--grid", "0:68:35", "-o", "p.csv")
    late = table("p.csv").merge(table(SHAPES / "pk-nominal-truth.csv.gz")).query("t > 24")
    assert coverage(late, late["z"]) >= 0.9
    assert late["upper"].min() > 0


def test_a_bump_that_one_curve_has_is_followed():
    odd = reported("one-odd-shape").query("curve == 'c7'")
    assert rms(odd["mean"] - odd["z"]) < 0.7 * rms(odd["y"] - odd["z"])


@pytest.mark.lengthy
def test_roughness_is_not_taken_for_noise():
    truth = known_process.draw("rough")
    ratio, thirds = known_process.score(fit(truth[["curve", "t", "y"]], *BRIEF), truth)
    assert ratio < 1.15
    assert min(thirds) > 0.9


def test_periodic_curves_borrow_across_the_ends_and_meet_there():
    truth = known_process.draw("periodic")
    ratio, thirds = known_process.score(fit(truth[["curve", "t", "y"]], *BRIEF, "--period", 1), truth)
    assert ratio < 1.04
    assert min(thirds) > 0.9
    assert summary("out")["prior"]["period"] == 1
    for derivative in range(3):
        # Just inside each end, since the ends themselves are folded onto one time.
        bfda("predict", "out", "--grid", "1e-9:0.999999999:2", "--derivative", derivative, "-o", "ends.csv")
        ends = table("ends.csv")[["mean", "upper"]].to_numpy()
        np.testing.assert_allclose(ends[0::2], ends[1::2], atol=1e-4 * 10**derivative)


def test_times_are_folded_into_one_period():
    data = known_process.draw("periodic", curves=30)[["curve", "t", "y"]].eval("t = (t * 50).round()")
    laps = np.random.default_rng(1).integers(0, 4, len(data))
    within = fit(data, *BRIEF, "--period", 50)
    beyond = fit(data.assign(t=data["t"] + 50 * laps), *BRIEF, "--period", 50)
    assert beyond["t"].max() > 150
    both = within.merge(beyond, on=["curve", "y"])
    assert rms(both["mean_x"] - both["mean_y"]) < 0.02
    pd.DataFrame({"curve": 1, "t": [7, 507, -43]}).to_csv("at.csv", index=False)
    bfda("predict", "out", "--at", "at.csv", "-o", "p.csv")
    assert np.ptp(table("p.csv")["mean"].to_numpy()) < 1e-9


def test_a_wrong_period_is_warned_of():
    fit(known_process.draw("plain", curves=30)[["curve", "t", "y"]], *BRIEF, "--period", 0.6)
    assert "Check --period" in complaints()


def test_curves_whose_ends_do_not_meet_are_warned_of():
    rng, times = np.random.default_rng(1), np.tile(np.arange(25.0), 30)
    values = times / 5 + np.repeat(rng.normal(size=30), 25) + rng.normal(0, 0.2, 750)
    fit(pd.DataFrame({"curve": np.repeat(np.arange(30), 25), "t": times, "y": values}), *BRIEF, "--period", 24)
    assert "Check --period" in complaints()


def test_the_grid_and_a_curve_that_is_smoothed_alone_keep_to_the_period():
    data = known_process.draw("periodic", curves=30)[["curve", "t", "y"]].eval("y = y * (1 + 999 * (curve == 7))")
    fit(data, *BRIEF, "--period", 1)
    assert "smoothed alone" in complaints()
    assert np.ptp(table("out/mean.csv")["t"].to_numpy()) == 1
    pd.DataFrame({"curve": 7, "t": [0.25, 3.25]}).to_csv("at.csv", index=False)
    bfda("predict", "out", "--at", "at.csv", "-o", "p.csv")
    assert np.ptp(table("p.csv")["mean"].to_numpy()) < 1e-6


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--period 0", "--period"), ("--period 1 --method css", "--period needs the automatic prior")],
)
def test_a_period_that_cannot_be_used_is_refused(small, flags, message):
    assert message in refusal("fit", small / "data.csv", "-o", "out", *QUICK, *flags.split())
