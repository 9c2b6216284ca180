"""Positive, binary, count and censored curves, as a user fits them."""

import signal

import numpy as np
import pandas as pd
import pytest
from program import (
    PROGRAM,
    bfda,
    complaints,
    contents,
    coverage,
    fit,
    mpi,
    refusal,
    rms,
    stop_after_checkpoint,
    summary,
    table,
)
from scipy.special import expit, logit

CSV = ("--write", "csv")
FAMILIES = ["lognormal", "binary", "poisson", "negative-binomial"]


def latent_mean(t):
    return 0.3 + np.sin(2 * np.pi * t)


def study(family, curves=100, points=12, seed=1, shift=0.0):
    """The latent curves have a variance of 1 at all times. z is on the data's scale, and slope is its derivative."""
    rng = np.random.default_rng(seed)
    t = np.sort(rng.random((curves, points)))
    level, cosine, sine = rng.standard_normal((3, curves, 1)) * np.array([0.8, 0.6, 0.6])[:, None, None]
    angle = 2 * np.pi * t
    f = latent_mean(t) + level + cosine * np.cos(angle) + sine * np.sin(angle) + shift
    rise = 2 * np.pi * ((1 + sine) * np.cos(angle) - cosine * np.sin(angle))
    z = expit(f) if family == "binary" else np.exp(f)
    y = {
        "lognormal": lambda: z * rng.lognormal(0, 0.25, z.shape),
        "binary": lambda: rng.binomial(1, z),
        "poisson": lambda: rng.poisson(z),
        "negative-binomial": lambda: rng.negative_binomial(3, 3 / (3 + z)),
    }[family]()
    columns = {"t": t, "y": y, "z": z, "slope": rise * (z * (1 - z) if family == "binary" else z)}
    return pd.DataFrame({"curve": np.repeat(np.arange(curves), points)} | {k: v.ravel() for k, v in columns.items()})


def seen(data, *more):
    return data[["curve", "t", "y", *more]]


def predicted(*arguments):
    bfda("predict", "out", *arguments, "-o", "predicted.csv")
    return table("predicted.csv")


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.lengthy
def test_a_family_gives_calibrated_results_on_the_data_scale(family):
    data = study(family, curves=200)
    fitted = fit(seen(data), "--family", family, *CSV)
    assert complaints() == ""
    assert (fitted["y"].to_numpy() == pytest.approx(data["y"])) and 0.92 < coverage(fitted, data["z"]) < 0.98
    link, top = ("logit", 1) if family == "binary" else ("log", np.inf)
    assert [summary("out")[key] for key in ("family", "link", "curves_scale")] == [family, link, "data"]
    curves, mean, average = (table(f"out/{name}.csv") for name in ("curves", "mean", "average"))
    for band in (fitted, curves, mean, average):
        assert ((band["lower"] > 0) & (band["lower"] <= band["mean"]) & (band["mean"] <= band["upper"])).all()
        assert (band["upper"] < top).all()
    inverse, forward = (expit, logit) if family == "binary" else (np.exp, np.log)
    centre = latent_mean(mean["t"].to_numpy())
    scores = np.random.default_rng(0).standard_normal((20000, 1))
    assert rms(forward(mean["mean"]) - centre) < 0.17
    assert rms(forward(average["mean"]) - forward(inverse(centre + scores).mean(0))) < 0.2
    assert table("out/covariance.csv").query("s == t")["mean"].mean() == pytest.approx(1, abs=0.3)
    if family == "negative-binomial":
        assert summary("out")["size"]["mean"] == pytest.approx(3, rel=0.25)
    if family != "lognormal":  # whose test is only a bound
        assert 0.02 < (table("out/checks.csv")["p_value"] < 0.1).mean() < 0.16

    # Sinusoids are smoother than any kernel that is tried, so the upper bound is on a third of the band.
    slopes = predicted("--at", "out.csv", "--derivative", 1)
    third = slopes[["lower", "upper"]].add(2 * slopes["mean"], axis=0) / 3
    assert coverage(slopes, data["slope"]) > 0.92 and coverage(third, data["slope"]) < 0.95
    fine, rises = (predicted("--grid", "0.4:0.5:161", "--derivative", d)["mean"].to_numpy() for d in (0, 1))
    differences = np.gradient(fine.reshape(-1, 161), 0.1 / 160, axis=1).ravel()
    assert rms(rises - differences) < 0.05 * rms(differences)
    latent = predicted("--at", "out.csv", "--link-scale")
    assert inverse(latent["upper"].to_numpy()) == pytest.approx(fitted["upper"], rel=1e-4)
    anew = predicted("out.csv", "--at", "out.csv", "--link-scale")
    assert (abs(anew["mean"] - latent["mean"]) < 0.02 * (latent["upper"] - latent["lower"])).all()


def test_the_link_scale_is_kept_by_a_fit():
    data = seen(study("poisson", curves=30))
    plain = fit(data, "--family", "poisson", *CSV, out="plain")
    latent = fit(data, "--family", "poisson", "--link-scale")
    assert np.exp(latent["lower"].to_numpy()) == pytest.approx(plain["lower"], rel=1e-4)
    assert np.exp(table("out/mean.csv")["mean"].to_numpy()) == pytest.approx(table("plain/mean.csv")["mean"], rel=1e-4)
    assert table("out/average.csv").equals(table("plain/average.csv"))
    assert predicted().equals(table("out/curves.csv"))


@pytest.mark.parametrize(("family", "flag"), [("binary", "--trials"), ("poisson", "--exposure")])
@pytest.mark.lengthy
def test_sizes_scale_the_values(family, flag):
    data = study(family)
    rng = np.random.default_rng(2)
    data["n"] = rng.integers(1, 30, len(data))
    data["y"] = rng.binomial(data["n"], data["z"]) if family == "binary" else rng.poisson(data["n"] * data["z"])
    fitted = fit(seen(data, "n"), "--family", family, flag, "n", *CSV)
    assert complaints() == ""
    assert 0.92 < coverage(fitted, data["z"]) < 0.98
    assert rms(fitted["mean"] - data["z"]) < 0.7 * rms(data["y"] / data["n"] - data["z"])
    assert predicted("out.csv", "--at", "out.csv")["mean"].to_numpy() == pytest.approx(fitted["mean"], rel=0.02)


@pytest.mark.parametrize("family", ["normal", "lognormal"])
@pytest.mark.lengthy
def test_censored_values_are_not_taken_for_their_limits(family):
    data = study("lognormal")
    errors, low, high = np.log(data["y"] / data["z"]), 0.6, 8
    if family == "normal":
        data[["y", "z"]], low, high = np.log(data[["y", "z"]]), -0.5, 2
    fitted = fit(seen(data), "--family", family, f"--limits={low},{high}", *CSV)
    censored = ((data["y"] <= low) | (data["y"] >= high)).to_numpy()
    assert complaints() == ""
    assert summary("out")["censored"] == censored.sum() > 0.3 * len(data)
    for part in (censored, ~censored):
        assert 0.9 < coverage(fitted[part], data["z"][part]) < 0.985
    assert summary("out")["noise_variance"]["mean"] == pytest.approx(np.var(errors), rel=0.3)


@pytest.mark.lengthy
def test_a_fit_without_censoring_smooths_new_curves_with_it():
    fit(seen(study("lognormal")), "--family", "lognormal", *CSV)
    new = study("lognormal", seed=2)
    low = (new["y"] < 0.6).to_numpy()
    seen(new).assign(y=np.where(low, "<0.6", new["y"])).to_csv("new.csv", index=False)
    new[["curve", "t"]].to_csv("at.csv", index=False)
    assert 0.9 < coverage(predicted("new.csv", "--at", "at.csv")[low], new["z"][low]) < 0.99


@pytest.mark.parametrize(
    "family", ["binary", *(pytest.param(f, marks=pytest.mark.lengthy) for f in ("poisson", "lognormal"))]
)
def test_subjects_and_covariates_are_on_the_link_scale(family):
    subject = np.arange(180) // 4
    rng = np.random.default_rng(3)
    dose = rng.standard_normal(180)
    data = study(family, curves=180, shift=(rng.standard_normal(45)[subject] + 0.5 * dose)[:, None])
    data = data.assign(subject=subject[data["curve"]], dose=dose[data["curve"]])
    data["arm"] = np.where(data["subject"] % 2, "a", "b")
    flags = ("--family", family, "--subject", "subject", "--terms", "dose,arm")
    fitted = fit(seen(data, "subject", "dose", "arm"), *flags)
    assert 0.92 < coverage(fitted, data["z"]) < 0.98
    assert table("out/effects.csv").query("term == 'dose'")["mean"].mean() == pytest.approx(0.5, abs=0.2)
    assert summary("out")["between_share"]["mean"] == pytest.approx(0.5, abs=0.2)
    for name in ("subjects", "groups", "average"):
        assert (table(f"out/{name}.csv")["lower"] > 0).all()
    assert table("out/average.csv")["mean"].mean() == pytest.approx(data["y"].mean(), rel=0.15)
    bfda("fpca", "out", "--part", "between", "-o", "components")


@pytest.mark.lengthy
def test_periodic_counts_join_up():
    data = study("poisson", curves=60)
    data["t"] += np.arange(len(data)) % 12 // 4
    assert 0.92 < coverage(fit(seen(data), "--family", "poisson", "--period", 1, *CSV), data["z"]) < 0.99
    mean = table("out/mean.csv")["mean"]
    assert mean.iloc[0] == pytest.approx(mean.iloc[-1])


@pytest.mark.lengthy
def test_long_binary_curves_keep_their_detail():
    rng = np.random.default_rng(1)
    t = np.arange(3000)
    waves = np.cos(rng.standard_t(4, (8, 80, 1)) / 25 * t + rng.uniform(0, 7, (8, 80, 1)))
    z = expit(2.5 * np.sqrt(2 / 80) * waves.sum(1) - 1).ravel()
    data = pd.DataFrame({"curve": np.repeat(range(8), len(t)), "t": np.tile(t, 8), "y": rng.binomial(1, z)})
    fitted = fit(data, "--family", "binary", *CSV)
    assert 0.91 < coverage(fitted, z) < 0.98
    assert rms(fitted["mean"] - z) < 0.13


@pytest.mark.lengthy
def test_curves_that_are_all_zero_or_all_one_are_shrunk():
    data = seen(study("binary"))
    data.loc[data["curve"] < 2, "y"] = data["curve"]
    fitted = fit(data, "--family", "binary", *CSV).groupby("curve")["mean"].mean()
    assert 0.02 < fitted["0"] < 0.3 and 0.7 < fitted["1"] < 0.98
    assert complaints() == ""


@pytest.mark.parametrize(
    ("family", "named"), [("binary", "binary"), ("poisson", "negative-binomial or poisson"), ("lognormal", "lognormal")]
)
@pytest.mark.lengthy
def test_a_normal_fit_names_the_family(family, named):
    fit(seen(study(family)), *CSV)
    assert f"--family {named}" in complaints()


@pytest.mark.lengthy
def test_overdispersed_counts_are_not_passed_as_poisson():
    fit(seen(study("negative-binomial")), "--family", "poisson", *CSV)
    assert "--family negative-binomial" in complaints()


@pytest.mark.lengthy
def test_a_code_among_counts_is_named():
    data = seen(study("poisson", points=20))
    data.loc[45, "y"] = 9999
    fit(data, "--family", "poisson", *CSV)
    assert "'2' at time" in complaints()


@pytest.mark.parametrize(
    ("family", "value", "flags", "message"),
    [
        ("binary", 2, (), "needs 0 or 1"),
        ("poisson", 0.5, (), "needs counts"),
        ("negative-binomial", -1, (), "needs counts"),
        ("lognormal", 0, (), "--limits"),
        ("poisson", "<2", (), "censored"),
        ("binary", 1, ("--noise", "robust"), "--noise robust cannot"),
        ("binary", 1, ("--method", "pace"), "automatic prior"),
        ("lognormal", 1, ("--write", "mat"), "--write mat"),
    ],
)
def test_what_a_family_cannot_have_is_refused(family, value, flags, message):
    data = seen(study(family, curves=5)).astype({"y": object})
    data.loc[14, "y"] = value
    data.to_csv("data.csv", index=False)
    assert message in refusal("fit", "data.csv", "-o", "out", "--family", family, *flags)


def test_processes_and_threads_agree():
    seen(study("negative-binomial", curves=40)).to_csv("data.csv", index=False)
    flags = ("--family", "negative-binomial", *CSV)
    alone = fit("data.csv", *flags, "--threads", 1, out="one")
    fit("data.csv", *flags, "--threads", 2)
    assert contents("one", ["summary.json", ".bfda-fit"]) == contents("out", ["summary.json", ".bfda-fit"])
    done = mpi(2, "fit", "data.csv", "-o", "both", *flags)
    assert done.returncode == 0, done.stderr
    assert table("both/fitted.csv")["mean"].to_numpy() == pytest.approx(alone["mean"], rel=0.03)
    bfda("predict", "both", "-o", "predicted.csv")
    assert table("predicted.csv")["mean"].to_numpy() == pytest.approx(table("both/curves.csv")["mean"])


@pytest.mark.lengthy
def test_a_resumed_run_ends_as_an_unbroken_one():
    seen(study("binary", curves=150)).to_csv("data.csv", index=False)
    flags = ("--family", "binary", "--draws", 1500, *CSV)
    fit("data.csv", *flags, out="whole")
    stop_after_checkpoint([PROGRAM, "fit", "data.csv", "-o", "out", *flags], signal.SIGKILL)
    fit("data.csv", *flags, "--resume")
    assert table("out/covariance.csv").equals(table("whole/covariance.csv"))


def test_outliers_are_discounted_beside_censored_values():
    data = study("lognormal", curves=40, points=15)
    spikes = data.index[data["z"] > 3][[5, 40, 90]]
    data.loc[spikes, "y"] *= 50
    fitted = fit(seen(data), "--family", "lognormal", "--limits", "0.3,", *CSV)
    assert (fitted["mean"] / data["z"])[spikes].between(0.5, 2).all()
    assert (table("out/noise.csv")["outlier"][spikes] > 0.9).all() and "all but impossible" in complaints()


@pytest.mark.parametrize("family", ["binary", "poisson"])
@pytest.mark.lengthy
def test_rare_events_give_modest_curves_and_a_warning(family):
    data = study(family, points=15, shift=-5.6)
    fitted = fit(seen(data), "--family", family, *CSV)
    assert fitted["mean"].sum() == pytest.approx(data["y"].sum(), rel=0.4)
    assert table("out/average.csv")["mean"].max() < 0.1
    assert "information of only about" in complaints()


@pytest.mark.lengthy
def test_strongly_overdispersed_counts_give_their_size():
    shares = []
    for seed in range(1, 7):
        data = study("poisson", curves=40, points=15, seed=seed, shift=4)
        data["y"] = np.random.default_rng(seed).negative_binomial(0.25, 0.25 / (0.25 + data["z"]))
        shares.append(coverage(fit(seen(data), "--family", "negative-binomial", *CSV), data["z"]))
        assert summary("out")["size"]["mean"] == pytest.approx(0.25, rel=0.3)
    assert 0.85 < np.mean(shares) < 0.98
