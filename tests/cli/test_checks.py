"""A fit's checks of itself, and the culprits that it names."""

import known_process
import numpy as np
import pandas as pd
import pytest
from program import BRIEF, QUICK, SHAPES, bfda, complaints, coverage, fit, reported, summary, table

CONSTANT = ("--noise", "constant")


@pytest.fixture(scope="module")
def plain():
    return known_process.draw("plain", curves=40)[["curve", "t", "y"]]


def failed():
    return {name for name, check in summary("out")["checks"].items() if not check["passed"]}


def first_ranked():
    return table("out/checks.csv").set_index("misfit_rank")["curve"][1]


@pytest.mark.parametrize("method", ["auto", "bgp", "pace"])
def test_a_right_model_passes(plain, method):
    fit(plain, *(() if method == "pace" else BRIEF), "--method", method)
    assert (failed(), complaints()) == (set(), "")
    assert summary("out")["checks"]["coverage"]["value"] == pytest.approx(0.95, abs=0.02)
    assert sorted(table("out/checks.csv")["misfit_rank"]) == list(range(1, 41))


def test_too_small_a_basis_is_told_on_the_terminal():
    done = bfda("fit", SHAPES / "pk-actual.csv.gz", "-o", "out", *BRIEF, *CONSTANT, "--basis-size", 4, "--quiet")
    assert {"error_over_interpolation", "correlation_across_curves"} <= failed()
    assert "Leave out --basis-size" in done.stderr
    assert "Try --basis-size" not in done.stderr


def test_precise_spectra_pass_and_have_narrow_bands():
    fitted = reported("calibration")
    assert complaints() == ""
    assert summary("out")["noise_variance"]["mean"] == pytest.approx(1e-6, rel=0.12)
    assert (fitted["upper"] - fitted["lower"]).mean() / 2 < 0.002
    assert coverage(fitted, fitted["z"]) == pytest.approx(0.95, abs=0.025)


def test_bands_that_are_too_narrow_at_some_times_are_placed():
    fit(known_process.draw("fanning")[["curve", "t", "y"]], *BRIEF, *CONSTANT, "--method", "bgp", "--kernel", "matern")
    assert "least_coverage_by_time" in failed()
    assert (
        "to 0.98, so the bands are too narrow there. If the noise is larger there, try --noise by-time" in complaints()
    )


def test_detail_that_was_taken_for_noise_is_seen_along_the_curves():
    fit(known_process.draw("rough", curves=40)[["curve", "t", "y"]], *BRIEF, *CONSTANT, "--basis-size", 5)
    assert "correlation_along_curves" in failed()


def test_skewed_noise_is_seen():
    truth = known_process.draw("plain", curves=40)
    skewed = truth["z"] + np.random.default_rng(1).exponential(0.5, len(truth))
    fit(truth[["curve", "t"]].assign(y=skewed), *BRIEF, *CONSTANT)
    assert "skewness" in failed()


def test_the_fit_test_reaches_the_warnings():
    fit(known_process.draw("loud-curves")[["curve", "t", "y"]], *BRIEF, *CONSTANT)
    assert "tested curves fail the fit test" in complaints()


@pytest.mark.parametrize("flags", [CONSTANT, ("--prior", "toolbox"), ("--method", "pace"), ("--method", "css")])
def test_a_code_is_named_with_its_time(flags):
    reported("code999", *flags)
    assert "'c5' at time 0.4 (-999" in complaints()
    assert first_ranked() == "c5"


@pytest.mark.parametrize("flags", [(), pytest.param(CONSTANT, marks=pytest.mark.lengthy)])
def test_a_curve_in_other_units_is_named(plain, flags):
    fit(plain.assign(y=plain["y"] * np.where(plain["curve"] == 17, 1000, 1)), *BRIEF, *flags)
    assert "curve '17'" in complaints()
    assert "Check the units" in complaints()
    assert first_ranked() == "17"


def test_predict_names_new_curves_that_do_not_belong(plain):
    fit(plain, *BRIEF)
    new = known_process.draw("plain", seed=2, curves=5)[["curve", "t", "y"]]
    new.to_csv("like.csv", index=False)
    assert bfda("predict", "out", "like.csv", "-o", "p.csv", "--quiet").stderr == ""
    pd.concat([new, new.query("curve == 1").assign(curve="grams").eval("y = y * 1000")]).to_csv("odd.csv", index=False)
    assert "curve 'grams'" in bfda("predict", "out", "odd.csv", "-o", "p.csv", "--quiet").stderr


def test_repeated_measurements_are_not_taken_for_structure():
    truth = pd.concat([known_process.draw("plain", curves=30).iloc[::5]] * 3)
    fit(truth[["curve", "t"]].assign(y=np.random.default_rng(1).normal(truth["z"], 0.4)), *BRIEF)
    assert complaints() == ""


def test_curves_of_one_point_get_a_warning():
    bfda("simulate", "-o", ".", "--design", "random", "-n", 60, "-p", 2)
    fit(table("data.csv").drop_duplicates("curve"), *QUICK)
    assert "nearly every curve has a single point" in complaints()
