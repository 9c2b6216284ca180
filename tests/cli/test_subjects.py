"""Several curves for each subject."""

import json
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import subjects
from program import (
    PROGRAM,
    QUICK,
    ROOT,
    bfda,
    contents,
    coverage,
    mpi,
    refusal,
    rms,
    stop_after_checkpoint,
    summary,
    table,
)

DESIGNS = ROOT / "tests/fixtures/designs"
TERMS = ("--terms", "group,task,dose")


def visits(seed=1, count=24, points=30, shared=False):
    rng = np.random.default_rng(seed)
    data, truth = subjects.study(rng, [1.0] * count, rng.integers(1, 6, count), points, shared)
    data.drop(columns="z").to_csv("data.csv", index=False)
    return data, truth


def fit(*flags, out="out", data="data.csv"):
    return bfda("fit", data, "-o", out, "--subject", "subject", *flags)


def test_the_results_have_both_levels():
    data, truth = visits(count=60)
    said = fit(*TERMS, "--domain", "0,1", "--grid", "0:1:41").stdout
    own, share = table("out/subjects.csv"), summary("out")["between_share"]
    assert list(own.columns) == ["subject", "t", "mean", "lower", "upper"]
    assert 0.9 < coverage(own, truth[:, ::5].ravel()) < 0.98
    assert 0.92 < coverage(table("out/fitted.csv"), data["z"]) < 0.975
    assert share["lower"] < 1 / 1.16 < share["upper"] < share["lower"] + 0.1
    assert "lies between the 60 subjects" in said
    assert "Effect of dose: p < 0.0005, at times 0." in said
    between, within, total = (table(f"out/covariance{part}.csv") for part in ("-between", "-within", ""))
    np.testing.assert_allclose(between["mean"] + within["mean"], total["mean"], atol=1e-9)
    assert 0.13 < within.query("s == t")["mean"].mean() < 0.2


def test_components_of_each_part_have_their_own_scores():
    data, _ = visits()
    fit(*QUICK, "--grid", 30)
    for part, name in (("between", "subject"), ("within", "curve"), ("total", "curve")):
        bfda("fpca", "out", "--part", part, "--explained", 0.999, "-o", part)
        scores, values = table(f"{part}/scores.csv"), table(f"{part}/eigenvalues.csv")
        assert scores[name].nunique() == data[name].nunique()
        variances = table("out/covariance.csv" if part == "total" else f"out/covariance-{part}.csv").query("s == t")
        assert values["mean"].sum() == pytest.approx(variances["mean"].mean(), rel=0.06)
        assert 0.5 < scores.query("component == 1")["mean"].var() / values["mean"][0] < 1.5
    bfda("fit", "data.csv", "-o", "plain", *QUICK)
    assert "fit again with --subject" in refusal("fpca", "plain", "--part", "between", "-o", "none")


def test_a_new_curve_borrows_from_its_subject_if_that_is_known():
    data, _ = visits(count=60)
    is_new = data["curve"].isin(data.groupby("subject")["curve"].agg(["min", "max"]).query("max > min + 1")["max"])
    data[~is_new].drop(columns="z").to_csv("data.csv", index=False)
    new = data[is_new]
    early = new.groupby("curve").head(3)[["curve", "subject", "dose", "t", "y"]]
    new[["curve", "t"]].to_csv("at.csv", index=False)
    early.groupby("curve")[["dose"]].first().to_csv("doses.csv")
    fit("--terms", "dose", "--domain", "0,1")
    errors = []
    for curves in (early, early.assign(subject=early["subject"] + 100), early.drop(columns="subject")):
        curves.drop(columns="dose").to_csv("new.csv", index=False)
        said = bfda(
            "predict", "out", "new.csv", "--covariates", "doses.csv", "--at", "at.csv", "-o", "found.csv"
        ).stderr
        assert ("taken for that of a new subject" in said) == ("subject" not in curves)
        assert 0.88 < coverage(table("found.csv"), new["z"].to_numpy()) < 0.995
        errors.append(rms(table("found.csv")["mean"] - new["z"].to_numpy()))
    assert errors[0] < 0.65 * errors[1]
    assert errors[1] == pytest.approx(errors[2], rel=1e-6)


def test_subjects_come_from_the_data_or_from_any_table():
    data, _ = visits()
    data[["curve", "t", "y"]].to_csv("bare.csv", index=False)
    data.groupby("curve")[["subject", "group"]].first().to_csv("by-curve.csv")
    data.groupby("subject")[["group"]].first().to_csv("by-subject.csv")
    fit(*QUICK, "--terms", "group")
    fit(*QUICK, "--covariates", "by-curve.csv", data="bare.csv", out="curves")
    fit(*QUICK, "--covariates", "by-subject.csv", out="subjects")
    for other in ("curves", "subjects"):
        assert table(f"{other}/effects.csv").equals(table("out/effects.csv"))


def test_faults_in_the_subjects_are_named():
    data, _ = visits()
    command = ("fit", "data.csv", "-o", "out", "--subject")
    assert "no column 'patient'" in refusal(*command, "patient")
    assert "has one curve" in refusal(*command, "curve")
    assert "automatic prior" in refusal(*command, "subject", "--prior", "toolbox")
    assert "only Gibbs sweeps" in refusal(*command, "subject", "--route", "surrogate")
    assert "too many for 24 subjects" in refusal(*command, "subject", "--terms", "factor(subject)")
    data = data[["curve", "subject", "t", "y"]]
    data.assign(subject=data["subject"].mask(data["curve"] == 7)).to_csv("data.csv", index=False)
    assert "no subject for curve '7'" in refusal(*command, "subject")
    data.assign(subject=data["subject"].mask(data.index == 10, 5)).to_csv("data.csv", index=False)
    assert "curve '0' has the subjects '0' and '5'" in refusal(*command, "subject")


@pytest.mark.parametrize(
    "flags", ["--noise robust,by-curve,by-time", "--noise correlated", "--period 1.5", "--device reference"]
)
def test_other_options_work_with_subjects(flags):
    data, _ = visits()
    fit(*QUICK, *TERMS, *flags.split(), "--write", "csv,report,nc")
    assert 0.91 < coverage(table("out/fitted.csv"), data["z"]) < 0.985
    assert 0.7 < summary("out")["between_share"]["mean"] < 0.95


def test_tests_keep_their_size_where_independent_curves_would_not():
    found = pd.DataFrame(subjects.one_study((PROGRAM, seed, [1.0] * 15, True)) for seed in range(16)).mean()
    assert found["p < 0.05, group"] <= 3 / 16
    for name in ("curves", "subjects", "effects"):
        assert 0.92 < found[name] < 0.98


def test_a_paired_design_finds_its_effect():
    fit("--covariates", DESIGNS / "paired-covariates.csv.gz", data=DESIGNS / "paired.csv.gz")
    both = table("out/fitted.csv").merge(table(DESIGNS / "paired-truth.csv.gz"))
    assert table("out/tests.csv")["p_value"][0] < 0.01
    assert 0.92 < coverage(both, both["z"]) < 0.98


def test_classifiers_keep_each_subject_in_one_fold():
    labels = ("--labels", DESIGNS / "scans-labels.csv.gz")
    assert "Give --subject patient" in bfda("classify", DESIGNS / "scans.csv.gz", *labels, "-o", "leaky").stderr
    bfda("classify", DESIGNS / "scans.csv.gz", *labels, "--subject", "patient", "-o", "raw")
    bfda("classify", "leaky/predictor-1.nc", *labels, "--subject", "patient", "-o", "given")
    bfda("classify", "raw/predictor-1.nc", *labels, "-o", "inherited")
    accuracy = {
        name: json.loads(Path(name, "summary.json").read_text())["accuracy"]
        for name in ("leaky", "raw", "given", "inherited")
    }
    assert max(accuracy["raw"], accuracy["given"]) <= 0.7 < accuracy["leaky"]
    assert accuracy["inherited"] == accuracy["raw"]


@pytest.mark.parametrize("model", ["linear", "gp"])
def test_a_response_that_is_chance_is_not_predicted(model):
    data, _ = visits(count=30, points=60, shared=True)
    response = data.groupby("curve")[["subject"]].first()
    response["y"] = np.random.default_rng(2).standard_normal(30)[response["subject"]]
    response.to_csv("response.csv")
    fit(*QUICK, "--write", "none")
    bfda("regress", "--response", "response.csv", "--predictor", "out", "--model", model, "-o", "model")
    assert 0.9 < summary("model")["held_out_rmse"] / response["y"].std() < 1.5
    bfda("predict", "model", "data.csv", "-o", "again.csv")
    np.testing.assert_allclose(table("again.csv")["upper"], table("model/fitted.csv")["upper"], atol=1e-6)


def test_threads_and_interruptions_change_no_byte():
    visits(count=60)
    command = ("fit", "data.csv", *TERMS, "--subject", "subject", "--chains", 2, "--draws", 8000, "--grid", 5)
    stop_after_checkpoint([PROGRAM, *command, "-o", "out"], signal.SIGINT)
    assert "the data changed" in refusal(*command[:4], *command[6:], "-o", "out", "--resume")
    assert "Resuming" in bfda(*command, "-o", "out", "--resume", "--threads", 1).stderr
    bfda(*command, "-o", "whole")
    assert contents("out") == contents("whole")


@pytest.mark.parametrize("scattered", [False, True])
def test_processes_may_share_a_subject(scattered):
    data, _ = visits(count=100, points=8)
    names = np.random.default_rng(1).permutation(len(data))[data["curve"]] if scattered else data["curve"]
    data.drop(columns="z").assign(curve=names).to_csv("data.csv", index=False)
    flags = (*QUICK, *TERMS, "--grid", 7, "--write", "csv")
    fit(*flags)
    done = mpi(3, "fit", "data.csv", "-o", "shared", "--subject", "subject", *flags)
    assert done.returncode == 0, done.stderr
    bfda("predict", "shared", "-o", "shared/again.csv")
    for name in ("curves", "subjects", "effects", "covariance-between", "again"):
        own = table(f"out/{name.replace('again', 'curves')}.csv")
        pd.testing.assert_frame_equal(table(f"shared/{name}.csv"), own, atol=1e-3)


def test_subjects_that_do_not_differ_get_a_warning():
    data, _ = subjects.study(np.random.default_rng(1), [0.0] * 20, 3, 20, True)
    data.drop(columns="z").to_csv("data.csv", index=False)
    assert "cannot tell the variation between subjects from none" in fit(*QUICK, "--terms", "dose").stderr
    visits()
    assert "from none" not in fit(*QUICK, "--terms", "dose").stderr


def test_a_functional_response_brings_its_subjects():
    data, _ = visits()
    data.groupby("curve")[["subject", "group"]].first().to_csv("by-curve.csv")
    data.groupby("subject")[["group"]].first().to_csv("by-subject.csv")
    data[["curve", "t", "y"]].to_csv("bare.csv", index=False)
    fit(*QUICK, "--write", "none")
    widths = []
    for response, covariates in (("out", "by-curve.csv"), ("out", "by-subject.csv"), ("bare.csv", "plain.csv")):
        table("by-curve.csv").drop(columns="subject").to_csv("plain.csv", index=False)
        bfda("regress", "--response", response, "--covariates", covariates, "-o", "model")
        widths.append(table("model/coefficients.csv").eval("upper - lower").mean())
    assert widths[0] == widths[1] > 1.5 * widths[2]
