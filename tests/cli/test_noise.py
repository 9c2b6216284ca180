"""Spikes, noise that varies, and known errors."""

from pathlib import Path

import known_process
import numpy as np
import pandas as pd
import pytest
import zoo
from program import BRIEF, QUICK, SHAPES, bfda, complaints, coverage, fit, refusal, reported, rms, summary, table

POINTS = ["curve", "t", "y"]
KNOWN = ("--columns", "curve,t,y,sd")


def score(fitted, truth):
    """The error leaves out curves that are typically noisier than they vary: one such decides a single seed."""
    usual = truth.groupby("curve")["sd"].transform("median") < 1
    return known_process.score(fitted[usual], truth[usual])[0], known_process.score(fitted, truth)[1]


@pytest.mark.parametrize(
    ("name", "taken", "worst"),
    [
        ("plain", "constant", 1.03),
        ("spikes", "robust", 1.12),
        ("loud-curves", "by-curve", 1.04),
        ("fanning", "by-time", 1.05),
        ("level", "by-level", 1.2),  # see the next test
    ],
)
def test_each_kind_of_noise_is_found_and_covered(name, taken, worst):
    truth = known_process.draw(name)
    ratio, thirds = score(fit(truth[POINTS], *BRIEF), truth)
    assert (
        summary("out")["noise"].removeprefix("robust,") == taken
    )  # noise that follows a guessed level has heavy tails
    assert ratio < worst
    assert min(thirds) > 0.91
    assert max(thirds) < 0.98
    assert Path("out/noise.csv").exists() == (name != "plain")
    if name != "plain":
        ordinary = np.minimum(truth["sd"], 0.4) if name == "spikes" else truth["sd"]
        assert rms(np.log(table("out/noise.csv")["sd"] / ordinary)) < 0.2
        typical = np.exp(np.log(ordinary).mean())
        assert summary("out")["noise_variance"]["mean"] == pytest.approx(typical**2, rel=0.25)


@pytest.mark.parametrize("flags", [(), ("--noise", "by-level")])
def test_noise_by_level_is_typically_as_good_as_an_oracle(flags):
    """The oracle learns a curve's level from its noise, so a run of low errors at a high level can decide one seed."""
    truths = [known_process.draw("level", seed) for seed in (1, 3, 5)]
    ratios = [score(fit(truth[POINTS], *BRIEF, *flags), truth)[0] for truth in truths]
    assert np.median(ratios) < 1.05
    assert max(ratios) < 1.2


@pytest.mark.parametrize("name", ["spikes", "level"])
def test_new_curves_get_the_same_treatment(name):
    fit(known_process.draw(name)[POINTS], *BRIEF)
    new = known_process.draw(name, seed=2)
    new[POINTS].to_csv("new.csv", index=False)
    errors = bfda("predict", "out", "new.csv", "--at", "new.csv", "-o", "p.csv").stderr
    ratio, thirds = score(table("p.csv"), new)
    assert ratio < 1.12
    assert min(thirds) > 0.9
    assert name != "spikes" or "outliers were discounted" in errors


@pytest.mark.parametrize(("name", "count"), [("code999", 1), ("spikes", 8)])
def test_outliers_are_discounted_and_named(name, count):
    fitted = reported(name)
    assert rms(fitted["mean"] - fitted["z"]) <= 0.08
    assert coverage(fitted, fitted["z"]) >= 0.9
    noise = table("out/noise.csv")
    assert list(noise) == ["curve", "t", "sd", "outlier"]
    wild = (fitted["y"] - fitted["z"]).abs() > 1.5
    assert wild.sum() == count
    assert (noise["outlier"] > 0.5).equals(wild)
    for curve, time in fitted[wild][["curve", "t"]].to_numpy():
        assert f"'{curve}' at time {time:g} " in complaints()


@pytest.mark.parametrize("seed", [None, 3, 4])
def test_a_precise_logger_does_not_set_the_noise_of_sparse_curves(seed):
    data, truth = table(SHAPES / "dense-sparse.csv.gz"), table(SHAPES / "dense-sparse-truth.csv.gz")
    is_sparse = data.groupby("curve")["y"].transform("size") < 50
    if seed:
        data["y"] = np.random.default_rng(seed).normal(truth["z"], np.where(is_sparse, 0.3, 0.03))
    sparse = fit(data, *BRIEF).merge(truth[is_sparse])
    assert rms(sparse["mean"] - sparse["z"]) <= 0.25
    assert 0.9 <= coverage(sparse, sparse["z"]) <= 0.99


def test_growth_is_improved_at_low_levels_and_at_the_plateau():
    fitted = reported("growth-hetero")
    assert coverage(fitted, fitted["z"]) >= 0.9
    for part in (fitted.query("z < 0.15"), fitted.query("z > 0.8 * z.max()")):
        assert rms(part["mean"] - part["z"]) < 0.6 * rms(part["y"] - part["z"])


@pytest.mark.parametrize("odd", ["1000 * y", "0 * y", "0 * y + 5"])
def test_wild_or_constant_curves_leave_the_others_as_they_were(odd):
    truth = known_process.draw("plain", curves=40)
    extra = known_process.draw("plain", seed=2, curves=1 if "1000" in odd else 10).eval("curve = curve + 100")
    alone = fit(truth[POINTS], *BRIEF)
    together = fit(pd.concat([truth, extra.eval(f"y = {odd}")])[POINTS], *BRIEF)[: len(truth)]
    assert rms(together["mean"] - truth["z"]) < 1.04 * rms(alone["mean"] - truth["z"])
    assert coverage(together, truth["z"]) > 0.92


def with_errors(seed):
    """Nothing but the column tells of these."""
    truth, rng = known_process.draw("plain", seed, curves=40), np.random.default_rng(seed)
    sd = rng.choice([0.05, 0.8], len(truth))
    return truth.assign(sd=sd, y=rng.normal(truth["z"], sd))


def test_known_errors_are_pointed_out_and_used_only_when_asked():
    truth = with_errors(1)
    unasked = fit(truth[[*POINTS, "sd"]], *QUICK)
    assert 'give --columns "curve,t,y,sd"' in complaints()
    pd.testing.assert_frame_equal(unasked, fit(truth[POINTS], *QUICK))
    asked = fit(truth[[*POINTS, "sd"]], *BRIEF, *KNOWN)
    assert (summary("out")["noise"], complaints()) == ("known", "")
    assert rms(asked["mean"] - truth["z"]) < 0.7 * rms(unasked["mean"] - truth["z"])
    assert coverage(asked, truth["z"]) == pytest.approx(0.95, abs=0.025)
    np.testing.assert_allclose(table("out/noise.csv")["sd"], truth["sd"], rtol=0.08)

    new = with_errors(2)
    new.to_csv("new.csv", index=False)
    new[["curve", "t"]].to_csv("at.csv", index=False)
    bfda("predict", "out", "new.csv", *KNOWN, "--at", "at.csv", "-o", "p.csv")
    assert rms(table("p.csv")["mean"] - new["z"]) < 1.3 * rms(asked["mean"] - truth["z"])
    assert "have none" in bfda("predict", "out", "new.csv", "--columns", "curve,t,y", "-o", "p.csv").stderr


def test_known_errors_of_the_wrong_size_are_scaled_with_a_warning():
    truth = with_errors(1)
    fitted = fit(truth.eval("sd = sd / 10"), *BRIEF, *KNOWN)
    assert "times as much as their standard deviations say" in complaints()
    assert coverage(fitted, truth["z"]) > 0.92


@pytest.mark.parametrize("cell", ["0", "-1", "", "inf", "wide"])
def test_a_bad_error_is_refused_with_its_place(cell):
    Path("bad.csv").write_text(f"curve,t,y,sd\na,1,1,0.1\na,2,3,{cell}\nb,1,2,0.1\n")
    assert "line 3, column 4" in refusal("fit", "bad.csv", "-o", "out", *KNOWN)


def test_the_noise_can_be_dictated():
    data = known_process.draw("spikes", curves=20)[POINTS]
    fit(data, *QUICK, "--noise", "by-time,robust")
    assert summary("out")["noise"] == "robust,by-time"
    for flags in [("--noise", "constant"), ("--prior", "toolbox")]:
        fit(data, *QUICK, *flags)
        assert summary("out")["noise"] == "constant"
        assert not Path("out/noise.csv").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--noise robst", "robust"),
        ("--noise auto,robust", "--noise auto stands alone"),
        ("--noise robust --prior toolbox", "needs the automatic prior"),
    ],
)
def test_noise_that_cannot_be_had_is_refused(small, flags, message):
    assert message in refusal("fit", small / "data.csv", "-o", "out", *flags.split())


def test_engines_threads_and_the_order_of_rows_change_nothing():
    data = known_process.draw("spikes", curves=20)[POINTS]
    flags = (*QUICK, "--noise", "robust,by-curve,by-time,by-level")
    standard = fit(data, *flags, "--device", "cpu")
    assert standard.equals(fit(data.sample(frac=1, random_state=1), *flags, "--device", "cpu", "--threads", 1))
    pd.testing.assert_frame_equal(standard, fit(data, *flags, "--device", "reference"), atol=1e-6)
    bfda("predict", "out", "--at", "out.csv", "-o", "p.csv")
    pd.testing.assert_frame_equal(standard.drop(columns="y"), table("p.csv"), atol=1e-6)


def decays(seed):
    """40 falling curves on 20 common times, with noise of 0.4."""
    rng = np.random.default_rng(seed)
    truth = pd.DataFrame({"curve": np.repeat(np.arange(40), 20), "t": np.tile(np.linspace(0, 1, 20), 40)})
    size, pace = rng.normal([[10], [3]], [[2], [0.3]], (2, 40))[:, truth["curve"]]
    truth["z"] = size * np.exp(-pace * truth["t"])
    return truth.assign(y=rng.normal(truth["z"], 0.4))


@pytest.mark.parametrize(
    ("seed", "until", "sd"), [(1, 0, 0), (1, 0, 0.02), (1, 0.3, 0), (3, 0.3, 0), (4, 0.3, 1e-12), (5, 0.6, 0)]
)
def test_times_at_which_all_curves_agree_do_not_set_the_noise(seed, until, sd):
    truth = decays(seed)
    quiet = truth["t"] <= until
    truth.loc[quiet, "z"] = 0.0
    truth.loc[quiet, "y"] = np.random.default_rng(2).normal(0, sd, quiet.sum())
    fitted = fit(truth[POINTS], *BRIEF)[~quiet]
    assert rms(fitted["mean"] - truth["z"][~quiet]) < 0.6 * 0.4
    assert 0.88 < coverage(fitted, truth["z"][~quiet]) < 0.995
    drawn = rms((truth["y"] - truth["z"])[~quiet]) ** 2
    assert summary("out")["noise_variance"]["mean"] == pytest.approx(drawn, rel=0.25)


def test_an_exact_start_gives_one_answer_whatever_the_rounding():
    plain = reported("zero-start").query("z != 0")
    assert rms(plain["mean"] - plain["z"]) < 0.2
    data = table(SHAPES / "zero-start.csv.gz")
    for seed in range(3):
        moved = fit(data.assign(y=data["y"] * np.random.default_rng(seed).normal(1, 1e-12, len(data))), *BRIEF)
        assert rms(moved["mean"][plain.index] - plain["mean"]) < 0.02


def test_rows_that_stand_twice_are_named_and_count_once():
    fitted = reported("duplicate-rows")
    assert rms(fitted["mean"] - fitted["z"]) < 0.13
    assert 0.9 < coverage(fitted, fitted["z"]) < 0.99
    assert "20 repeated rows were left out, as exact duplicates in curve, time and value: curve '1' at" in complaints()


@pytest.mark.parametrize("code", [1e12, 9.96921e36])
def test_a_huge_fill_value_is_only_an_outlier(code):
    truth = decays(1)
    fitted = fit(truth[POINTS].assign(y=truth["y"].mask(truth.index == 47, code)), *BRIEF)
    assert summary("out")["noise"] == "robust"
    assert rms(fitted["mean"] - truth["z"]) < 0.5 * 0.4


def test_a_curve_that_declares_huge_errors_is_not_wild():
    truth = decays(1).assign(sd=lambda points: np.where(points["curve"] == 7, 300, 0.4))
    fitted = fit(truth.assign(y=np.random.default_rng(2).normal(truth["z"], truth["sd"])), *BRIEF, *KNOWN)
    assert complaints() == ""
    assert (fitted["mean"] - truth["z"]).abs().max() < 8


def test_blinks_are_discounted_as_whole_runs():
    fitted = reported("blinks")
    assert rms(fitted["mean"] - fitted["z"]) < 0.03
    assert 0.9 < coverage(fitted, fitted["z"]) < 0.99
    is_outlier, errors = table("out/noise.csv")["outlier"] > 0.5, (fitted["y"] - fitted["z"]).abs()
    assert is_outlier[errors > 0.3].all()
    assert not is_outlier[errors < 0.1].any()


def test_blinks_that_follow_each_other_are_one_dropout():
    truth = zoo.write_case(next(case for case in zoo.all_cases() if case.design == "blinks"), 0, Path())["z"]
    assert rms(fit("data.csv", *BRIEF)["mean"] - truth) < 0.03


def waves(curves, points, sd, seed=1):
    rng, times = np.random.default_rng(seed), np.linspace(0, 1, points)
    shapes = np.array([np.ones(points), np.cos(2 * np.pi * times), np.sin(4 * np.pi * times) / 2])
    values = 4 + np.sin(2 * np.pi * times) + rng.normal(0, 0.5, (curves, 3)) @ shapes
    truth = pd.DataFrame({"curve": np.repeat(range(curves), points), "t": np.tile(times, curves), "z": values.ravel()})
    return truth.assign(y=rng.normal(truth["z"], sd))


def test_shallow_dropouts_are_discounted_though_together_they_are_long():
    truth = waves(10, 100, 0.05)
    place = truth.groupby("curve").cumcount() - 3 * truth["curve"]
    truth.loc[(truth["curve"] % 2 == 1) & (place.between(20, 29) | place.between(32, 41)), "y"] = 0
    fitted = fit(truth[POINTS], *BRIEF)
    assert rms(fitted["mean"] - truth["z"]) < 0.05  # the noise's; following the zeros gives over 1
    assert coverage(fitted, truth["z"]) == pytest.approx(0.95, abs=0.045)


@pytest.mark.parametrize("sd", [0, 1e-5, 1e-4, 3e-3])
def test_long_curves_with_next_to_no_noise_are_followed(sd):
    truth = waves(5, 80, sd)
    assert rms(fit(truth[POINTS], *BRIEF)["mean"] - truth["z"]) < max(sd, 1e-5)
    assert summary("out")["noise"] == "constant"


def test_errors_in_proportion_to_the_value_are_found():
    rng, times = np.random.default_rng(2), np.array([7, 14, 21, 28, 56, 90, 180, 270, 365])
    size, fall = rng.lognormal([[5], [5]], [[0.7], [0.3]], (2, 60))[..., None]
    z = (size * (0.05 + np.exp(-times / fall) / (1 + np.exp((14 - times) / 3)))).ravel()
    y = z * rng.lognormal(0, 0.15, len(z))
    fitted = fit(pd.DataFrame({"curve": np.repeat(range(60), 9), "t": np.tile(times, 60), "y": y}), *BRIEF)
    assert "by-level" in summary("out")["noise"]
    assert "--family lognormal" in complaints()
    assert rms(fitted["mean"] - z) < 0.75 * rms(y - z)
    assert 0.88 < coverage(fitted, z) < 0.99


def slow_and_rounded(sd):
    """Curves that take many points to cross a step of 0.1."""
    rng, times = np.random.default_rng(1), np.linspace(0, 1, 60)
    level, slope = rng.normal([[5], [0]], [[1], [0.3]], (2, 30))[..., None]
    truth = pd.DataFrame(
        {"curve": np.repeat(range(30), 60), "t": np.tile(times, 30), "z": (level + slope * times).ravel()}
    )
    return truth.assign(y=rng.normal(truth["z"], sd).round(1))


@pytest.mark.parametrize("sd", [0.01, 0.03])
def test_rounded_values_have_the_variance_of_their_rounding_and_no_outliers(sd):
    truth = slow_and_rounded(sd)
    fitted = fit(truth[POINTS], *BRIEF)
    assert summary("out")["prior"]["rounding"] == pytest.approx(0.1)
    assert summary("out")["noise_variance"]["mean"] == pytest.approx(sd**2 + 0.1**2 / 12, rel=0.2)
    assert "outlier" not in complaints()
    assert rms(fitted["mean"] - truth["z"]) < 0.7 * rms(truth["y"] - truth["z"])


def test_rounded_values_pass_the_fit_test_and_fine_rounding_is_ignored():
    truth = slow_and_rounded(0.05)
    fit(truth[POINTS], *BRIEF)
    assert complaints() == ""
    fit(known_process.draw("plain", curves=20)[POINTS].round(3), *QUICK)
    assert "rounding" not in summary("out")["prior"]


def test_zeros_and_ones_are_not_taken_for_outliers_of_each_other():
    rng, times = np.random.default_rng(3), np.linspace(0, 1, 30)
    z = (1 / (1 + np.exp(-3 * np.sin(2 * np.pi * times) - rng.normal(size=(20, 1))))).ravel()
    values = (rng.random(len(z)) < z).astype(int)
    fitted = fit(pd.DataFrame({"curve": np.repeat(range(20), 30), "t": np.tile(times, 20), "y": values}), *BRIEF)
    assert "robust" not in summary("out")["noise"]
    assert rms(fitted["mean"] - z) < 0.19
    assert 0.88 < coverage(fitted, z) < 0.995
