"""Candidate models, their weights, and the posterior that averages over them."""

import calibration
import numpy as np
import pandas as pd
import pytest
from program import BRIEF, bfda, complaints, coverage, fit, rms, summary, table

POINTS = ["curve", "t", "y"]


def measured(rng, times, curves, sds):
    truth = pd.DataFrame({"curve": np.repeat(range(len(curves)), len(times)), "t": np.tile(times, len(curves))})
    truth["z"] = np.ravel(curves)
    return truth.assign(y=truth["z"] + np.ravel(sds * rng.standard_normal(curves.shape)))


def sigmoids(count, points, heights):
    rng, times = np.random.default_rng(1), np.linspace(0, 1, points)
    middles, widths = rng.normal(0.5, 0.08, (count, 1)), rng.lognormal(-2.8, 0.25, (count, 1))
    curves = rng.normal(0, 0.05, (count, 1)) + heights(rng, count)[:, None] / (1 + np.exp((middles - times) / widths))
    return measured(rng, times, curves, 0.05)


def test_the_candidates_are_listed_with_weights_that_follow_their_scores():
    truth = sigmoids(6, 7, lambda rng, count: rng.normal(2, 0.3, count))
    fitted = fit(truth[POINTS], *BRIEF)
    facts = summary("out")
    candidates = pd.DataFrame(facts["candidates"])
    assert candidates["kernel"].nunique() > 1
    assert candidates["score"].is_monotonic_decreasing
    assert candidates["weight"].to_numpy() == pytest.approx(
        np.exp(candidates["score"]) / np.exp(candidates["score"]).sum()
    )
    assert (candidates["kernel"][0], candidates["noise"][0]) == (facts["prior"]["kernel"], facts["noise"])
    assert facts["noise_variance"]["upper"] > 3 * facts["noise_variance"]["lower"]
    bfda("predict", "out", "--at", "out.csv", "-o", "p.csv")
    for column in ("mean", "lower", "upper"):
        assert table("p.csv")[column].to_numpy() == pytest.approx(fitted[column].to_numpy())


def test_flat_curves_and_tall_ones_both_get_honest_bands():
    truth = sigmoids(90, 30, lambda rng, count: (np.arange(count) % 3 > 0) * rng.lognormal(0, 0.8, count))
    fitted = fit(truth[POINTS], *BRIEF, "--noise", "constant")
    assert "variation_shares" in summary("out")["prior"]
    heights = truth.groupby("curve")["z"].transform("last")
    flat, tall = truth["curve"] % 3 == 0, heights > heights.quantile(0.85)
    widths = fitted["upper"] - fitted["lower"]
    assert widths[tall].mean() > 1.05 * widths[flat].mean()
    assert coverage(fitted[tall], truth["z"][tall]) == pytest.approx(0.94, abs=0.04)
    assert coverage(fitted[flat], truth["z"][flat]) == pytest.approx(0.96, abs=0.035)


@pytest.mark.parametrize("noise", ["robust", "by-curve", "by-time"])
def test_the_grids_covariance_competes_under_other_noise(noise):
    rng, times, count = np.random.default_rng(2), np.linspace(0, 1, 64), 300
    waves = np.sin(np.outer([2, 5, 41, 67, 90], times) + rng.uniform(0, 6, (5, 1)))
    sds = {
        "robust": np.where(rng.random((count, 64)) < 0.01, 15, 1),
        "by-curve": rng.lognormal(0, 0.5, (count, 1)),
        "by-time": 0.5 + times,
    }[noise]
    truth = measured(rng, times, rng.standard_normal((count, 5)) * [1, 1, 0.3, 0.3, 0.3] @ waves, 0.2 * sds)
    fitted = fit(truth[POINTS], *BRIEF, "--noise", noise)
    assert (summary("out")["prior"]["kernel"], summary("out")["noise"]) == ("autoregressive", noise)
    assert rms(fitted["mean"] - truth["z"]) < 0.13  # the ordinary noise is 0.2
    assert coverage(fitted, truth["z"]) == pytest.approx(0.95, abs=0.04)
    assert "bands are too narrow" not in complaints()


@pytest.mark.lengthy
def test_the_variances_bands_hold_on_thousands_of_sparse_curves():
    kernel, variances = calibration.KERNELS["twice differentiable"], []
    for seed in range(3):
        fit(calibration.MANY_SPARSE.draw(kernel, seed)[POINTS], *BRIEF, "--grid", 21)
        variances.append(table("out/covariance.csv").query("s == t"))
    variance = pd.concat(variances)
    assert coverage(variance, 1) > 0.88
    # So few runs cannot bound the coverage from above. Over many, the estimates' error is 0.036.
    assert ((variance["upper"] - variance["lower"]) / 3.92).mean() == pytest.approx(0.036, rel=0.15)
