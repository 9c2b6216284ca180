"""Classification, regression by a Gaussian process, and applying either to new curves."""

from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
from program import bfda, refusal, rms, summary, table

TIMES = np.linspace(0, 1, 25)


def curves(scores, rng, points=25):
    """Of three sines with these scores, and noise."""
    values = scores @ np.sin(np.pi * np.outer([1, 2, 3], TIMES)) + rng.normal(0, 0.2, (len(scores), len(TIMES)))
    rows, columns = np.nonzero(rng.random(values.shape).argsort(axis=1) < points)
    data = pd.DataFrame({"curve": rows + 1, "t": TIMES[columns], "y": values[rows, columns]})
    data.to_csv("data.csv", index=False)
    return data


def answer(values, known, name):
    pd.DataFrame({"curve": np.arange(1, known + 1), name: values[:known]}).to_csv("known.csv", index=False)


@pytest.mark.parametrize(
    ("kind", "points", "least", "family"),
    [("means", 5, 0.8, "covariance"), ("spreads", 25, 0.8, "covariance-per-class"), ("stripes", 25, 0.8, "gp")],
)
def test_each_kind_of_class_is_learned_with_honest_probabilities(kind, points, least, family):
    rng = np.random.default_rng(1)
    scores, labels = rng.normal(size=(400, 3)), np.arange(400) % (3 if kind == "means" else 2)
    if kind == "means":
        scores[:, 1:] += 4 * np.eye(3)[labels, 1:]
    elif kind == "spreads":
        scores[labels == 1] *= [0.2, 1, 4]
    else:
        scores[:, 1:] *= 0.1
        labels = (np.sin(3 * scores[:, 0]) > 0).astype(int)
    curves(scores, rng, points)
    answer(labels, 150, "label")
    bfda("classify", "data.csv", "--labels", "known.csv", "-o", "out")
    classes, facts = table("out/classes.csv"), summary("out")
    right = classes["label"] == labels
    assert right[150:].mean() > least
    assert classes["probability"][150:].mean() == pytest.approx(right[150:].mean(), abs=0.06)
    assert facts["accuracy"] == pytest.approx(right[:150].mean())
    assert sum(facts["confusion"][label][label] for label in facts["classes"]) == right[:150].sum()
    assert family in facts["model"]
    assert table("out/probabilities.csv").groupby("curve")["probability"].sum().to_numpy() == pytest.approx(1)


def test_labels_that_the_curves_know_nothing_of_get_a_warning():
    rng = np.random.default_rng(2)
    curves(rng.normal(size=(80, 3)), rng)
    answer(rng.integers(0, 2, 80), 60, "label")
    assert "say little about the labels" in bfda("classify", "data.csv", "--labels", "known.csv", "-o", "out").stderr
    assert table("out/classes.csv")["probability"].mean() < 0.65
    assert "bfda classify" in bfda("regress", "--response", "known.csv", "--predictor", "data.csv", "-o", "out").stderr
    assert not Path("out/classes.csv").exists()
    for rows, words in [
        ("1,a\n2,a\n", "two classes"),
        ("1,a\n2,a\n3,b\n", "one of 'b'"),
        ("1,a\nx,b\n", "no curve for 'x'"),
    ]:
        Path("known.csv").write_text("curve,label\n" + rows)
        assert words in refusal("classify", "data.csv", "--labels", "known.csv", "-o", "out")


@pytest.mark.parametrize("bent", [False, True])
def test_a_process_follows_a_bent_response_and_linear_says_so(bent):
    rng = np.random.default_rng(3)
    scores = rng.normal(size=(700, 3))
    curves(scores, rng)
    response = scores[:, 0] + (scores[:, 1] ** 2 if bent else scores[:, 1]) + rng.normal(0, 0.3, 700)
    answer(response, 250, "y")
    for model in ("linear", "gp"):
        warned = bfda(
            "regress", "--response", "known.csv", "--predictor", "data.csv", "--model", model, "-o", model
        ).stderr
        assert ("--model gp" in warned) == (bent and model == "linear")
        new = table(f"{model}/fitted.csv")[250:]
        assert (rms(new["mean"] - response[250:]) < 0.45) == (model == "gp" or not bent)
        assert ((new["new_lower"] < response[250:]) & (response[250:] < new["new_upper"])).mean() == pytest.approx(
            0.95, abs=0.04
        )


@pytest.mark.parametrize("kind", ["linear", "gp", "concurrent", "classify"])
def test_a_saved_model_predicts_new_curves_as_it_did_the_unanswered_ones(kind):
    rng = np.random.default_rng(4)
    scores = rng.normal(size=(50, 3))
    data = curves(scores, rng, 12)
    x = pd.DataFrame({"curve": np.arange(1, 51), "site": np.where(np.arange(50) % 2, "north", "south")})
    x.to_csv("x.csv", index=False)
    if kind == "classify":
        answer(np.where(scores[:, 0] > 0, "high", "low"), 40, "label")
        bfda("classify", "data.csv", "--labels", "known.csv", "-o", "out")
    else:
        answer(scores[:, 0] + rng.normal(0, 0.3, 50), 40, "y")
        if kind == "concurrent":
            data.query("curve <= 40").eval("y = 2 * y + t").to_csv("known.csv", index=False)
        flags = ("--covariates", "x.csv", "--model", "gp" if kind == "gp" else "linear")
        bfda("regress", "--response", "known.csv", "--predictor", "data.csv", *flags, "-o", "out")
    # The new curves take the names of trained ones.
    data.query("curve > 40").eval("curve = curve - 40").to_csv("new.csv", index=False)
    x.query("curve > 40").eval("curve = curve - 40").to_csv("x.csv", index=False)
    Path("data.csv").unlink()
    bfda("predict", "out", "new.csv", *(() if kind == "classify" else ("--covariates", "x.csv")), "-o", "p.csv")
    old = pd.read_csv("out/classes.csv" if kind == "classify" else "out/fitted.csv").query("curve > 40")
    pd.testing.assert_frame_equal(
        pd.read_csv("p.csv"), old.eval("curve = curve - 40").reset_index(drop=True), atol=1e-4
    )


def test_a_saved_classifier_is_applied_and_not_learned_again():
    rng = np.random.default_rng(5)
    scores = rng.normal(size=(60, 3))
    curves(scores, rng).query("curve > 50").to_csv("new.csv", index=False)
    answer(np.where(scores[:, 0] > 0, "high", "low"), 50, "label")
    bfda("classify", "data.csv", "--labels", "known.csv", "-o", "out")
    bfda("predict", "out", "new.csv", "-o", "p.csv")
    assert set(table("p.csv")["label"]) == {"high", "low"}
    with netCDF4.Dataset("out/model.nc", "a") as model:
        model["learned/values"][:] = -model["learned/values"][:]
    assert "damaged" in refusal("predict", "out", "new.csv", "-o", "p.csv")
