"""Covariates in the model, and simultaneous bands."""

import re
import signal
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import scipy.io
from covariate_process import EFFECTS, GRID, MEAN, draw, holds
from program import (
    PROGRAM,
    QUICK,
    SHAPES,
    bfda,
    contents,
    coverage,
    fit,
    mpi,
    refusal,
    reported,
    rms,
    stop_after_checkpoint,
    summary,
    table,
)

ON_GRID = ("--grid", f"0:1:{len(GRID)}")
WITH = ("--covariates", "x.csv", *ON_GRID)
TRUTH = np.array(list(EFFECTS.values()))


def study(seed=1, count=60, points=41):
    made = draw(seed, count, points)
    made.data.to_csv("data.csv", index=False)
    made.covariates.to_csv("x.csv", index=False)
    return made


def effects(folder="out"):
    return table(f"{folder}/effects.csv")["mean"].to_numpy().reshape(-1, len(GRID))


@pytest.mark.parametrize(("count", "points"), [(200, 41), (600, 4)])
def test_effects_are_found_and_tested(count, points):
    made = study(1, count, points)
    printed = bfda("fit", "data.csv", "-o", "out", *WITH).stdout
    tests = table("out/tests.csv")
    assert list(tests["term"]) == list(EFFECTS)
    assert list(tests["p_value"] < 0.01) == [True, True, False]
    assert "'arm=control'" in printed
    assert rms(effects() - TRUTH) < 0.15
    assert rms(table("out/mean.csv")["mean"] - MEAN) < 0.2
    assert table("out/covariance.csv").query("s == t")["mean"].mean() == pytest.approx(1, abs=0.2)
    assert rms(table("out/curves.csv")["mean"] - made.curves.ravel()) < (0.2 if points > 4 else 0.65)
    assert np.array_equal(table("out/fitted.csv")["y"], made.data["y"])


def test_simultaneous_bands_hold_whole_functions():
    shares = []
    for seed in range(12):
        made = study(seed, 40, 15)
        fit("data.csv", *WITH, "--bands", "simultaneous", "--write", "csv")
        shares.append([holds(table("out/curves.csv"), made.curves), holds(table("out/effects.csv"), TRUTH)])
    of_curves, of_effects = np.mean(shares, axis=0)
    assert 0.92 < of_curves < 0.985
    assert of_effects > 0.89  # of only 36 bands, all may hold
    for name, p_value in table("out/tests.csv").to_numpy():
        assert (holds(table("out/effects.csv").query("term == @name"), 0 * GRID) == 0) == (p_value < 0.05), name


def test_every_command_widens_its_bands():
    made = study()
    fit("data.csv", *QUICK, *ON_GRID)
    made.covariates[["curve", "dose"]].to_csv("dose.csv", index=False)
    commands = {
        "mean.csv": ("fit", "data.csv", *QUICK, "-o", "{}"),
        "slopes.csv": ("predict", "out", "--derivative", 1, "-o", "{}/slopes.csv"),
        "eigenfunctions.csv": ("fpca", "out", "--components", 1, "-o", "{}"),
        "coefficients.csv": ("regress", "--response", "dose.csv", "--predictor", "out", "-o", "{}/r"),
    }
    for name, command in commands.items():
        widths = []
        for bands in ("pointwise", "simultaneous"):
            bfda(*(str(word).format(bands) for word in command), "--bands", bands)
            band = table(next(Path(bands).rglob(name)))[1:]
            widths.append((band["upper"] - band["lower"]).mean())
        assert 1.15 < widths[1] / widths[0] < 1.9, name


@pytest.mark.lengthy
def test_an_effect_may_be_sharper_and_larger_than_anything_in_the_curves():
    rng = np.random.default_rng(3)
    times, treated = rng.random((200, 30)), np.arange(200) % 2

    def peak(t):
        return 20 * np.exp(-(((t - 0.5) / 0.03) ** 2))

    values = rng.normal(size=(200, 1)) * (1 + times) + treated[:, None] * peak(times) + rng.normal(0, 0.3, times.shape)
    names = np.repeat(np.arange(200), 30)
    fit(
        pd.DataFrame({"curve": names, "t": times.ravel(), "y": values.ravel(), "x": treated[names]}),
        "--terms",
        "x",
        *ON_GRID,
    )
    assert np.abs(effects()[0] - peak(GRID)).max() < 1
    assert summary("out")["noise_variance"]["mean"] == pytest.approx(0.09, rel=0.1)


@pytest.mark.parametrize("size", [1e3, 1e5])
def test_the_size_of_an_effect_does_not_change_the_bands(size):
    made = study()
    fit("data.csv", *WITH, *QUICK)
    dose = made.covariates.set_index("curve")["dose"][made.data["curve"]].to_numpy()
    dose = dose - dose.mean()  # so that the mean function stays as it is
    fit(made.data.assign(y=made.data["y"] + size * dose * (2 + np.sin(3 * made.data["t"]))), *WITH, *QUICK, out="large")
    widths = [table(f"{name}/fitted.csv").eval("upper - lower").mean() for name in ("large", "out")]
    assert widths[0] / widths[1] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("flags", [(), ("--period", 1)])
def test_the_splines_follow_a_large_smooth_effect(flags):
    rng = np.random.default_rng(1)
    times, dose = np.sort(rng.random((60, 20))), rng.normal(size=(60, 1))
    own = rng.normal(size=(60, 1)) + rng.normal(size=(60, 1)) * np.cos(2 * np.pi * times)
    truth = (own + 100 * dose * np.sin(6 * np.pi * times)).ravel()
    data = pd.DataFrame({"curve": np.repeat(range(60), 20), "t": times.ravel(), "y": rng.normal(truth, 0.3)})
    fitted = fit(data.assign(x=dose[data["curve"], 0]), "--terms", "x", *QUICK, *flags)
    assert rms(fitted["mean"] - truth) < 0.15
    assert 0.9 < coverage(fitted, truth) < 0.99
    assert summary("out")["noise_variance"]["mean"] == pytest.approx(0.09, rel=0.15)


@pytest.mark.lengthy
def test_a_rare_baseline_among_many_curves_has_its_effect():
    rng, count = np.random.default_rng(1), 20_000
    rare, t = np.isin(np.arange(count), [100, 200]), np.sort(rng.random((count, 5)))
    waves = np.array(
        [np.ones_like(t), 0.7 * np.cos(np.pi * t), 0.4 * np.sin(2 * np.pi * t), 0.2 * np.cos(4 * np.pi * t)]
    )
    truth = ((rng.normal(size=(4, count, 1)) * waves).sum(axis=0) + 20 * rare[:, None] * np.sin(3 * t)).ravel()
    data = pd.DataFrame({"curve": np.repeat(range(count), 5), "t": t.ravel(), "y": rng.normal(truth, 0.3)})
    arms = np.where(rare, "a", np.where(np.arange(count) % 2, "b", "c"))
    fitted = fit(data.assign(arm=arms[data["curve"]]), "--terms", "arm", *QUICK, "--write", "csv", "--grid", 5)
    assert summary("out")["noise"] == "constant"
    assert rms((fitted["mean"] - truth)[rare[data["curve"]]]) < 1


def test_terms_may_stand_in_the_data_and_units_do_not_matter():
    made = study()
    fit("data.csv", *WITH, *QUICK, "--terms", "arm,dose")
    fit(
        made.data.merge(made.covariates.assign(dose=1000 * made.covariates["dose"] + 2000)),
        *ON_GRID,
        *QUICK,
        "--terms",
        "arm,dose",
        out="own",
    )
    assert effects("own") * [[1], [1000]] == pytest.approx(effects(), abs=0.01)


def test_predict_takes_the_new_curves_covariates():
    made = study()
    fit("data.csv", *WITH, *QUICK)
    treated = made.covariates.query("arm == 'treated'")
    treated.assign(curve="new" + treated["curve"].astype(str)).to_csv("new-x.csv", index=False)
    own = made.data[made.data["curve"].isin(treated["curve"])]
    own.assign(curve="new" + own["curve"].astype(str)).to_csv("new.csv", index=False)
    assert "--covariates" in refusal("predict", "out", "new.csv", "-o", "p.csv")
    bfda("predict", "out", "new.csv", "--covariates", "new-x.csv", "-o", "p.csv")
    is_treated = "curve in @treated.curve.astype('str')"
    assert table("p.csv")["mean"].to_numpy() == pytest.approx(
        table("out/curves.csv").query(is_treated)["mean"].to_numpy()
    )
    bfda("fpca", "out", "-o", "old")
    bfda("fpca", "out", "new.csv", "--covariates", "new-x.csv", "-o", "new")
    assert table("new/scores.csv")["mean"].to_numpy() == pytest.approx(
        table("old/scores.csv").query(is_treated)["mean"].to_numpy()
    )
    Path("asked.csv").write_text("curve,arm,idle,dose\na,treated,0,2\n")
    bfda("predict", "out", "--covariates", "asked.csv", "-o", "p.csv")
    assert table("p.csv")["mean"].to_numpy() == pytest.approx(
        table("out/mean.csv")["mean"].to_numpy() + [2, 1, 0] @ effects()
    )
    Path("asked.csv").write_text("curve,arm,idle,dose\na,sham,0,2\n")
    assert "'arm=sham'" in refusal("predict", "out", "--covariates", "asked.csv", "-o", "p.csv")


def test_a_curves_band_holds_the_uncertainty_of_its_effects():
    study(count=30)
    fit("data.csv", *WITH, *QUICK, "--terms", "dose")
    Path("new.csv").write_text("curve,t,y\nusual,0,0\nextreme,0,0\n")
    Path("asked.csv").write_text("curve,dose\nusual,0\nextreme,10\n")

    def variances_at_the_end(*data):
        bfda("predict", "out", *data, "--covariates", "asked.csv", "-o", "p.csv")
        return table("p.csv").query("t == 1").set_index("curve").eval("((upper - lower) / 3.92) ** 2")

    own, expected = variances_at_the_end("new.csv"), variances_at_the_end()
    # A point at the start says little of the end.
    assert own["extreme"] - own["usual"] == pytest.approx(expected["extreme"] - expected["usual"], rel=0.3)


@pytest.mark.parametrize("name", ["swing", "swing-silent"])
def test_exact_zeros_stay_exact_under_a_covariate(name):
    fitted = reported(name, "--covariates", SHAPES / f"{name}-covariates.csv.gz").query("z != 0")
    assert 0.9 < coverage(fitted, fitted["z"]) < 0.99


def proportional(seed=1):
    """Two groups far apart, with noise of 5% of the level."""
    random, t, group = np.random.default_rng(seed), np.arange(20), np.arange(60) % 2
    truth = (5 + 2 * np.sin(t / 3) + random.normal(0, 0.5, (60, 1)) + 30 * group[:, None]).ravel()
    values = truth * random.normal(1, 0.05, truth.shape)
    return pd.DataFrame({"curve": np.repeat(range(60), 20), "t": np.tile(t, 60), "y": values}), group, truth


def test_noise_by_level_follows_the_level_with_its_effects():
    data, group, truth = proportional()
    fit(data.assign(group=group[data["curve"]]), "--terms", "group", "--noise", "by-level", *QUICK)
    ratios = (table("out/noise.csv")["sd"] / (0.05 * truth)).groupby(group[data["curve"]]).median()
    assert ratios.to_numpy() == pytest.approx(1, abs=0.15)


def test_a_group_of_blanks_has_its_effect():
    data, group, truth = proportional()
    fit(data.assign(group=group[data["curve"]]).eval("y = y * group"), "--terms", "group", *QUICK)
    assert table("out/effects.csv")["mean"].to_numpy() == pytest.approx(truth.reshape(60, 20)[1::2].mean(0), abs=1)


@pytest.mark.lengthy
def test_large_effects_do_not_hide_an_outlier_among_many_curves():
    random, group = np.random.default_rng(1), np.arange(2000) % 2
    values = 100 * group[:, None] + random.normal(size=(2000, 1)) + random.normal(0, 0.3, (2000, 25))
    pd.DataFrame({"group": group}).rename_axis("curve").to_csv("x.csv")
    for curve in (2, 4):
        spiked = pd.DataFrame(values).rename_axis("curve").copy()
        spiked.iloc[curve, 10] += 60
        spiked.to_csv("data.csv")
        fit("data.csv", "--covariates", "x.csv", *QUICK, "--write", "csv")
        assert summary("out")["noise"] == "robust"


def test_a_warning_quotes_the_value_as_it_is_in_the_data():
    data, group, _ = proportional()
    data.loc[30, "y"] = 500
    fit(data.assign(group=group[data["curve"]]), "--terms", "group", *QUICK)
    assert re.search(r"curve '1' at time 10 \(500, where 3\d\.\d is expected\)", str(summary("out")["warnings"]))


def test_unusable_covariates_are_named():
    made = study(count=12)
    x = made.covariates
    for changed, words in [
        (x.assign(twice=2 * x["dose"] - x["idle"]), "'twice' is collinear with 'dose', 'idle'"),
        (x.assign(site=3), "'site' is the same for every curve"),
        (x.assign(site="north"), "'site=north'"),
        (x.drop([4, 6]), "no row for curve '5', '7'"),
        (x.assign(dose=x["dose"].where(x["curve"] != 3)), "no value of 'dose' for curve '3'"),
    ]:
        changed.to_csv("x.csv", index=False)
        assert words in refusal("fit", "data.csv", "-o", "out", *WITH)
    made.data.assign(x=made.data["t"]).to_csv("data.csv", index=False)
    assert "changes within curve '1'" in refusal(
        "fit", "data.csv", "-o", "out", "--terms", "x", "--columns", "curve,t,y"
    )


def test_engines_interruptions_and_ranks_change_nothing():
    study(points=8)
    command = ("fit", "data.csv", *WITH, "--chains", 2, "--draws", 2500, "--basis-size", 8, "--write", "csv")
    stop_after_checkpoint([PROGRAM, *command, "-o", "out"], signal.SIGINT)
    with netCDF4.Dataset("out/checkpoint.nc") as saved:
        assert "effects" in saved["plan"].groups
    assert "--covariates changed" in refusal(*command, "-o", "out", "--resume", "--terms", "dose")
    assert "Resuming" in bfda(*command, "-o", "out", "--resume", "--threads", 1).stderr
    bfda(*command, "-o", "whole")
    assert contents("out") == contents("whole")
    bfda(*command, "-o", "marginal", "--route", "hamiltonian", "--draws", 300, "--device", "reference")
    assert effects("marginal") == pytest.approx(effects(), abs=0.05)
    done = mpi(2, *command, "-o", "many")
    assert done.returncode == 0, done.stderr
    assert effects("many") == pytest.approx(effects(), abs=1e-3)


def two_groups(seed, spread=1.0, shift=0.0, count=100, few=15):
    """Writes curves whose first few have a level of their own, and returns those of `tests.csv` and the warnings."""
    random = np.random.default_rng(seed)
    t, small = np.linspace(0, 1, 15), np.arange(count) < few
    smooth = random.normal(size=(count, 3)) @ np.array([np.ones_like(t), np.cos(3 * t), np.sin(6 * t) / 2])
    values = smooth * np.where(small, spread, 1)[:, None] + shift * np.outer(small, np.sin(6 * t))
    frame = pd.DataFrame(values + random.normal(0, 0.2, values.shape), columns=t).rename_axis("curve")
    frame.to_csv("data.csv")
    pd.DataFrame({"group": np.where(small, "some", "none")}).rename_axis("curve").to_csv("x.csv")
    bfda("fit", "data.csv", "-o", "out", "--covariates", "x.csv", "--write", "csv,mat", "--grid", 15, *QUICK)
    return table("out/tests.csv").iloc[0], " ".join(summary("out")["warnings"])


def test_a_small_group_that_varies_more_raises_no_false_alarms():
    alarms = found = 0
    for seed in range(20):
        alarms += two_groups(seed, spread=2.5)[0]["p_value"] < 0.05
        found += summary("out")["prior"].get("spread_differs_by") == "group"
    assert alarms <= 3
    assert found >= 15


def test_an_effect_on_thin_ground_is_named():
    assert "'group=some' rests on one curve" in two_groups(1, few=1)[1]
    test, warnings = two_groups(1, shift=100, count=60, few=3)
    assert test["p_value"] < 0.01 or "'group=some' rests on curves that were set aside" in warnings
    assert scipy.io.loadmat("out/fit.mat")["effects_p"].item() == test["p_value"]


def test_a_fit_with_covariates_cannot_predict_them():
    two_groups(1)
    assert "has covariates" in refusal("classify", "out", "--labels", "x.csv", "-o", "classes")
