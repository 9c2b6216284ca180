"""Scalar covariates as further predictors of a label."""

import pickle

import netCDF4
import numpy as np
import pandas as pd
import pytest
from program import bfda, refusal, summary

TIMES = np.linspace(0, 1, 15)


def study(count, repeats=1):
    """The curves, their scores, and a table of covariates that all of a subject's curves share."""
    rng = np.random.default_rng(1)
    subjects = np.arange(count) // repeats
    scores = rng.normal(size=(count, 3))
    values = scores @ np.sin(np.pi * np.outer([1, 2, 3], TIMES)) + rng.normal(0, 0.2, (count, len(TIMES)))
    curves, times = np.indices(values.shape).reshape(2, -1)
    data = pd.DataFrame({"curve": curves, "t": TIMES[times], "y": values.ravel()})
    covariates = pd.DataFrame(rng.normal(size=(count, 8))[subjects]).add_prefix("x")
    return data, scores, covariates.assign(curve=np.arange(count), site=rng.choice(["a", "b", "c"], count)[subjects])


@pytest.mark.filterwarnings("ignore:the chains have not converged")
@pytest.mark.parametrize("classes", [2, 3])
def test_a_useful_covariate_helps_and_idle_ones_cost_little(package, classes):
    data, scores, covariates = study(500)
    fit = package.fit(data, chains=2, draws=200, burnin=100)
    labels = pd.qcut(scores[:, 1] + covariates["x0"], classes, labels=False).astype(str)
    accuracies = []
    for table in (None, covariates.drop(columns="x0"), covariates):
        result = package.classify(fit, labels[:120], table)
        accuracies.append((result.classes["label"] == labels)[120:].mean())
    assert result.classes["probability"][120:].mean() == pytest.approx(accuracies[2], abs=0.08)
    assert accuracies[1] == pytest.approx(accuracies[0], abs=0.03)
    assert accuracies[2] > accuracies[0] + 0.1


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_covariates_that_only_identify_subjects_do_not_predict_their_labels(package):
    data, _, covariates = study(240, 6)
    subjects = covariates["curve"] // 6
    labels = subjects % 2
    assert package.classify(data, labels, covariates).summary["accuracy"] > 0.9
    assert package.classify(data, labels, covariates.assign(id=subjects), subject="id").summary["accuracy"] < 0.7


def test_a_saved_classifier_needs_and_uses_the_covariates(package):
    data, scores, covariates = study(80)
    labels = (scores[:, 0] + covariates["x0"] > 0).map({True: "high", False: "low"})[:60]
    covariates["label"] = labels
    with pytest.warns(UserWarning, match="not predicted for having no row in the covariates: '79'"):
        result = package.classify(data, labels, covariates[:79], terms=["x0*site"])
    result.save("out")
    with netCDF4.Dataset("out/model.nc") as file:
        assert file.format_version == 3
    new = data.query("60 <= curve < 79")
    for model in (result, package.load_model("out"), pickle.loads(pickle.dumps(result.model))):
        found = model.predict(new, covariates=covariates[60:79])
        pd.testing.assert_frame_equal(found, result.classes[60:].reset_index(drop=True), atol=1e-4)
    with pytest.raises(ValueError, match="the model has covariates"):
        result.predict(new)
    with pytest.raises(ValueError, match="lack 'x0'"):
        result.predict(new, covariates=covariates.drop(columns="x0"))


def test_the_program_takes_labels_and_covariates_from_one_table():
    data, scores, covariates = study(80)
    data.to_csv("data.csv", index=False)
    data.query("curve >= 60").to_csv("new.csv", index=False)
    labels = (scores[:, 0] + 2 * covariates["x0"] > 0).map({True: "high", False: "low"})[:60]
    covariates.assign(label=labels).to_csv("x.csv", index=False)
    command = ("classify", "data.csv", "--labels", "x.csv", "--label-column", "label", "--covariates", "x.csv")
    assert "is the label itself" in refusal(*command, "-o", "out")
    assert "Without the covariates" in bfda(*command, "--terms", "x0*site", "-o", "out").stdout
    assert summary("out")["accuracy"] > summary("out")["accuracy_without_covariates"] + 0.1
    assert "--covariates" in refusal("predict", "out", "new.csv", "-o", "p.csv")
    bfda("predict", "out", "new.csv", "--covariates", "x.csv", "-o", "p.csv")
    expected = pd.read_csv("out/classes.csv")[60:].reset_index(drop=True)
    pd.testing.assert_frame_equal(pd.read_csv("p.csv"), expected, atol=1e-4)


def test_covariates_that_cannot_be_used_are_refused(package):
    data, scores, covariates = study(40)
    labels = pd.Series(np.where(scores[:, 0] > 0, "high", "low"))
    for table, terms, words in [
        (covariates.assign(group=labels), None, "'group' is the label itself"),
        (covariates[1:], None, "there is a label but no row in the covariates for '0'"),
        (covariates.assign(x1=2.0), None, "'x1' is constant"),
        (None, ["x0"], "give that table too"),
    ]:
        with pytest.raises(ValueError, match=words):
            package.classify(data, labels, table, terms=terms)
