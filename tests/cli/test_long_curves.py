"""Long curves, of which only the leading directions are sampled."""

import subprocess
from dataclasses import replace
from pathlib import Path

import long_process
import numpy as np
import pandas as pd
import pytest
import zoo
from program import BRIEF, PROGRAM, QUICK, bfda, complaints, coverage, fit, refusal, rms, summary, table

POINTS = ["curve", "t", "y"]
PRECISE = replace(long_process.SETTINGS["few-and-precise"], points=80)
RIPPLES = replace(long_process.SETTINGS["ripples"], curves=300, points=180)


def filled_in(truth, *flags):
    """Fits the points that are seen, and predicts them all."""
    fit(truth.query("seen")[POINTS], *flags)
    truth[["curve", "t"]].to_csv("at.csv", index=False)
    bfda("predict", "out", "--at", "at.csv", "-o", "p.csv")
    return table("p.csv")


def best_possible(setting, truth):
    grid = truth["t"].unique()
    kernel, mean = setting.kernel(grid), long_process.mean(grid)
    curves = []
    for _, curve in truth.groupby("curve"):
        seen = curve["seen"].to_numpy()
        among = kernel[np.ix_(seen, seen)] + setting.sd**2 * np.eye(seen.sum())
        curves.append(mean + kernel[:, seen] @ np.linalg.solve(among, (curve["y"] - mean)[seen]))
    return np.concatenate(curves)


@pytest.mark.lengthy
def test_holding_the_weak_directions_gives_the_full_samplers_curves():
    truth = long_process.draw(PRECISE)
    full = filled_in(truth, *BRIEF, "--sampler", "full")
    assert "held_directions" not in summary("out")["prior"]
    leading = filled_in(truth, *BRIEF)
    assert summary("out")["rank"] == 24
    half = (full["upper"] - full["lower"]) / 2
    assert rms((leading["mean"] - full["mean"]) / half) < 0.15
    for part in (truth["seen"], ~truth["seen"]):
        assert ((leading["upper"] - leading["lower"]) / 2 / half)[part].mean() == pytest.approx(1, abs=0.1)
        assert coverage(leading[part], truth["z"][part]) == pytest.approx(0.95, abs=0.035)


def test_many_curves_reveal_what_a_stationary_kernel_takes_for_noise():
    truth = long_process.draw(RIPPLES)
    band = filled_in(truth, *BRIEF)
    assert (summary("out")["prior"]["kernel"], complaints()) == ("autoregressive", "")
    assert rms(band["mean"] - truth["z"]) < 1.15 * rms(best_possible(RIPPLES, truth) - truth["z"])
    assert coverage(band, truth["z"]) == pytest.approx(0.95, abs=0.02)
    assert summary("out")["noise_variance"]["mean"] == pytest.approx(RIPPLES.sd**2, rel=0.1)

    new = long_process.draw(replace(RIPPLES, curves=30), seed=2)
    new.query("seen")[POINTS].to_csv("new.csv", index=False)
    new[["curve", "t"]].to_csv("at.csv", index=False)
    bfda("predict", "out", "new.csv", "--at", "at.csv", "-o", "p.csv")
    assert coverage(table("p.csv"), new["z"]) == pytest.approx(0.95, abs=0.025)


def with_rhythm(times):
    apart = np.abs(np.subtract.outer(times, times))
    return long_process.once_smooth(times / 3) + 0.3 * np.exp(-((apart / 0.1) ** 2)) * np.cos(90 * apart)


def louder_at_noon(_rng, shape):
    return np.where(abs(np.arange(shape[1]) - 50) < 8, 3, 1)


@pytest.mark.parametrize(("factors", "noise"), [(lambda *_: 1, "constant"), (louder_at_noon, "by-time")])
def test_a_rhythm_does_not_hide_the_noise(factors, noise):
    truth = long_process.draw(long_process.Setting(100, 100, with_rhythm, sd=0.2, factors=factors))
    band = filled_in(truth, *BRIEF)
    assert summary("out")["noise"] == noise
    assert summary("out")["noise_variance"]["mean"] == pytest.approx(0.04, rel=0.25)
    assert coverage(band, truth["z"]) > 0.92


def test_curves_that_are_there_twice_do_not_vouch_for_their_noise():
    once = long_process.draw(long_process.Setting(40, 100, sd=0.2))
    truth = pd.concat([once, once.eval("curve = curve + 40")], ignore_index=True)
    assert coverage(filled_in(truth, *BRIEF), truth["z"]) > 0.88


def test_the_covariance_and_its_components_include_the_held_directions():
    setting = replace(long_process.SETTINGS["random-walk"], points=100)
    fit(long_process.draw(setting).query("seen")[POINTS], *BRIEF, "--noise", "constant")
    assert summary("out")["prior"]["held_directions"] > 50
    assert complaints() == ""
    band, grid = table("out/covariance.csv"), table("out/mean.csv")["t"].to_numpy()
    assert coverage(band, setting.kernel(grid).ravel()) > 0.85
    estimate = band["mean"].to_numpy().reshape(100, 100)
    steps = np.diff(np.diff(estimate, axis=0), axis=1).diagonal().mean()
    assert steps == pytest.approx(2 * (1 - np.exp(-grid[1] / 0.2)), rel=0.2)
    bfda("fpca", "out", "--components", 30, "-o", "pc")
    values = table("pc/eigenvalues.csv")
    assert (values["mean"] / values["explained"]).to_numpy() == pytest.approx(estimate.trace() * grid[1], rel=0.03)
    assert (values["upper"] / values["lower"]).min() > 1.2


@pytest.mark.parametrize(("name", "taken"), [("spikes", "robust"), ("loud-curves", "by-curve")])
def test_uneven_noise_works_with_fixed_directions(name, taken):
    truth = long_process.draw(replace(long_process.SETTINGS[name], curves=30, points=150))
    band = filled_in(truth, *BRIEF, "--sampler", "leading", "--noise", taken)
    assert summary("out")["prior"]["held_directions"] > 0
    assert coverage(band, truth["z"]) == pytest.approx(0.95, abs=0.03)
    assert rms(band["mean"] - truth["z"]) < 0.25


@pytest.mark.lengthy
def test_engines_and_threads_agree_on_a_learned_covariance():
    data = long_process.draw(RIPPLES).query("seen")[POINTS]
    standard = fit(data, *QUICK, "--device", "cpu", "--precision", "double")
    assert summary("out")["prior"]["kernel"] == "autoregressive"
    assert standard.equals(fit(data, *QUICK, "--device", "cpu", "--precision", "double", "--threads", 1))
    pd.testing.assert_frame_equal(standard, fit(data, *QUICK, "--device", "reference"), atol=1e-6)
    bfda("predict", "out", "--at", "out.csv", "-o", "p.csv")
    pd.testing.assert_frame_equal(standard.drop(columns="y"), table("p.csv"), atol=1e-6)


def test_holding_directions_needs_a_full_covariance(small):
    assert "--sampler leading needs" in refusal(
        "fit", small / "data.csv", "-o", "out", "--sampler=leading", "--method=bgp"
    )


def test_a_long_run_says_so():
    bfda("simulate", "-o", ".", "--design", "random", "-n", 200)
    command = [PROGRAM, "fit", "data.csv", "-o", "out", "--burnin", "9000000", "--draws", "100"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        note = next((line for line in process.stderr if "long run" in line), "")
        process.terminate()
    assert "--basis-size" in note
    assert not Path("out/fit.nc").exists()


@pytest.mark.parametrize("shape", ["daily_rhythm/dense/high/5", "exercise_and_recovery/dense/low/5"])
def test_a_few_curves_do_not_learn_their_own_noise(shape):
    truth = zoo.write_case(next(case for case in zoo.all_cases() if case.name == shape), 0, Path())["z"]
    fitted = fit("data.csv", *BRIEF)
    assert "held_directions" in summary("out")["prior"]
    raw = rms(fitted["y"] - truth)
    assert summary("out")["noise_variance"]["mean"] == pytest.approx(raw**2, rel=0.3)
    assert rms(fitted["mean"] - truth) < 0.57 * raw
    assert 0.92 < coverage(fitted, truth) < 0.99
