"""The p-values of `bfda regress`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from program import bfda, summary, table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TIMES = np.linspace(0, 1, 11)
SINES = np.sin(np.pi * np.outer([1, 2, 3, 4], TIMES)) / np.c_[[1, 2, 3, 4]]


def long(values):
    curves, times = np.indices(values.shape).reshape(2, -1)
    return pd.DataFrame({"curve": curves, "t": TIMES[times], "y": values.ravel()})


class Study:
    """Two correlated predictors, and covariates. Two thirds of any variance lies between the subjects."""

    def __init__(self, subjects, repeats):
        self.rng = np.random.default_rng(1)
        self.subjects = np.repeat(np.arange(subjects), repeats)
        self.a = self.draw(4)
        self.curves = {
            name: long(scores @ SINES + self.rng.normal(0, 0.1, (len(scores), len(TIMES))))
            for name, scores in [("a", self.a), ("b", 0.6 * self.a + 0.8 * self.draw(4))]
        }

    def draw(self, *shape):
        shared = self.rng.normal(size=(self.subjects[-1] + 1, *shape))[self.subjects]
        return 0.8 * shared + 0.6 * self.rng.normal(size=shared.shape)

    def covariates(self):
        sites = np.array(["east", "north", "west"])[self.rng.permutation(self.subjects[-1] + 1) % 3][self.subjects]
        return pd.DataFrame({"curve": range(len(sites)), "age": self.a[:, 0] / 2 + self.draw(), "site": sites})

    def response(self, effect, functional):
        """It depends on the predictor a alone."""
        if not functional:
            return pd.Series(effect * (self.a[:, 0] + self.a[:, 2] / 2) + self.draw())
        errors = self.draw(4) @ SINES + self.rng.normal(0, 0.3, (len(self.a), len(TIMES)))
        return long(effect * (self.a @ SINES) * np.sin(3 * TIMES) + errors)


@pytest.mark.parametrize(("subjects", "repeats"), [(40, 1), (25, 3)])
@pytest.mark.parametrize("functional", [False, True])
def test_idle_terms_are_rejected_at_the_level_beside_one_that_is_found(package, subjects, repeats, functional):
    study = Study(subjects, repeats)
    fits = {name: package.fit(curves, chains=2, draws=60, burnin=40) for name, curves in study.curves.items()}
    found = []
    for _ in range(100):
        covariates = study.covariates().assign(id=study.subjects)
        result = package.regress(study.response(1.2, functional), fits, covariates, subject="id", threads=1)
        found.append(result.tests.set_index("term")["p_value"])
    found = pd.DataFrame(found)
    assert list(found.columns) == ["a", "b", "age", "site"]
    assert (found.pop("a") < 0.05).mean() > 0.8
    assert 0.02 < (found < 0.05).to_numpy().mean() < 0.08
    assert found.mean().to_numpy() == pytest.approx(0.5, abs=0.1)


def test_without_curves_a_covariate_has_the_p_value_of_its_band():
    study = Study(30, 1)
    covariates = study.covariates()
    covariates.to_csv("x.csv", index=False)
    study.response(0.3, False).rename_axis("curve").rename("y").to_csv("y.csv")
    command = ("regress", "--response", "y.csv", "--covariates", "x.csv", "-o", "out")
    printed = bfda(*command).stdout
    tests = table("out/tests.csv").set_index("term")["p_value"]
    assert f"Test of site: p = {tests['site']:.2g}." in printed
    assert {test["term"]: test["p_value"] for test in summary("out")["tests"]} == pytest.approx(dict(tests), rel=1e-4)
    bfda(*command, "--level", 1 - tests["age"])
    band = table("out/coefficients.csv").set_index("term").loc["age", ["lower", "upper"]]
    assert band.abs().min() == pytest.approx(0, abs=1e-4)


def test_a_process_says_that_it_has_no_tests(package):
    study = Study(30, 1)
    study.curves["a"].to_csv("a.csv", index=False)
    study.response(1, False).rename_axis("curve").rename("y").to_csv("y.csv")
    printed = bfda("regress", "--response", "y.csv", "--predictor", "a.csv", "--model", "gp", "-o", "out").stdout
    assert "There are no p-values: --model gp" in printed
    assert Path("out/tests.csv").read_text() == "term,p_value\n"
    result = package.regress("y.csv", "a.csv", model="gp")
    with pytest.warns(UserWarning, match="no p-values"):
        assert result.tests.empty
