"""Designs, and comparisons between groups."""

import numpy as np
import pandas as pd
import pytest
import subjects
from program import QUICK, bfda, coverage, refusal, summary, table

TIMES = subjects.TIMES[::8]
BUMP = np.exp(-(((TIMES - 0.5) / 0.15) ** 2))


def write(design, means, spreads=1.0, seed=1):
    rng = np.random.default_rng(seed)
    own = np.reshape(spreads, (-1, 1)) * subjects.matern_draws(rng, len(design), 0.3, TIMES)
    values = np.outer(means, BUMP) + own + 0.02 * rng.standard_normal(own.shape)
    design.rename_axis("curve").to_csv("design.csv")
    points = {"curve": np.repeat(design.index, len(TIMES)), "t": np.tile(TIMES, len(design)), "y": values.ravel()}
    pd.DataFrame(points).to_csv("data.csv", index=False)


def fit(*flags):
    return bfda("fit", "data.csv", "--covariates", "design.csv", "-o", "out", *flags)


@pytest.fixture
def factorial():
    """Only strain b responds to the dose."""
    design = pd.DataFrame(
        {"strain": list("ab") * 24, "dose": np.repeat([0, 2, 10], 16), "plate": np.arange(48) // 2 % 2}
    )
    write(design, (design["strain"] == "b") * design["dose"] / 2, 0.3)
    return design


def test_interactions_have_joint_tests_groups_and_contrasts(factorial):
    said = fit("--terms", "strain*factor(dose),plate", "--baseline", "dose=10").stdout
    assert "'dose=10'" in said
    assert "Joint test of strain:dose: p < 0.0005, at times" in said
    assert list(table("out/tests.csv")["term"]) == [
        "strain=b",
        "dose=0",
        "dose=2",
        "plate",
        "strain=b:dose=0",
        "strain=b:dose=2",
    ]
    anova = table("out/anova.csv").set_index("term")["p_value"]
    assert list(anova.index) == ["strain", "dose", "plate", "strain:dose"]
    assert list(anova < 0.01) == [True, True, False, True]

    groups, contrasts = table("out/groups.csv"), table("out/contrasts.csv")
    heights = {
        "a": 0,
        "b": 2,
        "10": 2.5,
        "0": 0,
        "2": 0.5,
        "a:10": 0,
        "b:10": 5,
        "a:0": 0,
        "b:0": 0,
        "a:2": 0,
        "b:2": 1,
    }
    assert list(groups["level"].unique()) == list(heights)
    assert coverage(groups, np.outer(list(heights.values()), BUMP).ravel()) > 0.85
    means = groups.groupby("level")["mean"].agg(list)
    for name, own in contrasts.groupby("contrast"):
        second, first = name.split(" - ")
        np.testing.assert_allclose(own["mean"], np.subtract(means[second], means[first]), atol=1e-9)
        assert (own["p_value"].iloc[0] < 0.05) == (heights[second] != heights[first])
        assert (own["p_value"].iloc[0] < 0.05) == (own["lower"] * own["upper"] > 0).any()
    assert contrasts["contrast"].nunique() == 1 + 3 + 15
    times = table("out/significant-times.csv").query("contrast == 'b - a'")
    excluded = contrasts.query("contrast == 'b - a' and lower > 0")["t"]
    assert (times["from"].min(), times["to"].max()) == (excluded.min(), excluded.max())

    factorial.assign(plate=0.5).rename_axis("curve").to_csv("new.csv")
    bfda("predict", "out", "--covariates", "new.csv", "-o", "expected.csv")
    np.testing.assert_allclose(table("expected.csv").tail(len(TIMES))["mean"], means["b:10"], atol=1e-9)


def test_faults_in_a_design_are_named(factorial):
    command = ("fit", "data.csv", "--covariates", "design.csv", "-o", "out")
    assert "write strain*dose" in refusal(*command, "--terms", "strain:dose")
    assert "factor(dose)" in refusal(*command, "--baseline", "dose=0")
    assert "no curve has 'strain=c'" in refusal(*command, "--baseline", "strain=c")
    factorial[3:].rename_axis("curve").to_csv("design.csv")
    assert "--drop-unmatched" in refusal(*command)
    assert "3 curves were left out" in fit(*QUICK, "--drop-unmatched").stderr
    assert summary("out")["curves"] == 45


def test_a_factor_may_have_over_fifty_levels():
    write(pd.DataFrame({"line": [f"L{k // 2}" for k in range(120)]}), np.zeros(120))
    assert "compared with the first" in fit(*QUICK, "--grid", 3, "--write", "csv").stderr
    assert table("out/contrasts.csv")["contrast"].nunique() == 59


def test_each_group_is_judged_by_its_own_spread():
    design = pd.DataFrame({"dose": np.repeat(list("abcd"), 5)})
    write(design, np.repeat([0, 0.3, 0, 0], 5), np.repeat([0.03, 0.03, 3, 3], 5))
    fit()
    assert summary("out")["prior"]["spread_differs_by"] == "dose"
    p_values = table("out/contrasts.csv").groupby("contrast")["p_value"].first()
    assert list(p_values.index[p_values < 0.05]) == ["b - a"]
    widths = table("out/groups.csv").eval("width = upper - lower").groupby("level")["width"].mean()
    student = 2.776  # the 97.5% quantile with 4 degrees of freedom
    expected = 2 * student * np.array([0.03, 0.03, 3, 3]) / np.sqrt(5)
    assert widths.to_numpy() == pytest.approx(expected, rel=0.5)


def test_an_interaction_does_not_depend_on_the_origin_of_its_number():
    design = pd.DataFrame({"arm": list("ab") * 20, "year": np.repeat([0, 1, 2, 3], 10)})
    found = []
    for origin in (0, 2020):
        write(design.assign(year=design["year"] + origin), (design["arm"] == "b") * design["year"] / 2, 0.3)
        fit("--terms", "arm*year", "--write", "csv")
        found.append(table("out/effects.csv").query("term == 'arm=b:year'"))
    assert coverage(found[0], BUMP / 2) > 0.8
    pd.testing.assert_frame_equal(*found, atol=0.03)


def test_sparse_curves_give_no_false_spreads():
    """Effects that are not shrunk would pass through a group's few points, and leave it no spread."""
    least, spreads = [], 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        data, _ = subjects.study(rng, [1.0] * 48, 1, 3, False)
        data["y"] = data["z"] - data["dose"] * subjects.effect(data["t"]) + 0.1 * rng.standard_normal(len(data))
        data.drop(columns="z").assign(sd=0.1).to_csv("data.csv", index=False)
        flags = ("--columns", "curve,t,y,sd", "--terms", "group,task", "--grid", 20, "--write", "csv")
        bfda("fit", "data.csv", "-o", "out", *flags, *QUICK)
        least.append(table("out/anova.csv")["p_value"].min())
        spreads += "spread_differs_by" in summary("out")["prior"]
    assert spreads <= 4
    assert sum(p < 0.05 for p in least) <= 8
