"""The command line, Python and R have the same options and give the same numbers."""

import json
import re
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from program import PROGRAM, ROOT, bfda, commands, flags_in, table

# Together these give every option of a fit a value other than its default.
CASES = [
    {"seed": 7, "level": 0.8, "bands": "simultaneous", "grid": 9, "domain": [0, 2], "noise": "by-time", "threads": 1},
    {"method": "babf", "basis_size": 6, "rho": 0.4, "nu": 2.5, "delta": 6, "mean_prior_weight": 2, "kernel": "matern"},
    {"route": "hamiltonian", "precision": "mixed", "device": "cpu", "residual_thin": 3, "chains": 3, "burnin": 150},
    {"prior": "toolbox", "pilot": "css", "css_range": [0.8, 0.05, 0.9], "noise_prior_spread": 2, "draws": 80},
    {"prior": "toolbox", "scale_prior_spread": 0.5, "working_grid": [0.1, 0.5, 1, 1.5], "method": "babf"},
    {"prior": "toolbox", "pilot_mean": [0.5] * 15, "pilot_covariance": (4 * np.eye(15) + 3).ravel().tolist()},
    {"method": "bfpca", "precision_prior": [1, 2], "resume": True, "checkpoint_every": 100},
    {"period": 2, "sampler": "leading", "covariates": "subjects.csv"},
    {"covariates": "visits.csv", "subject": "person", "baseline": "arm=a", "drop_unmatched": True},
    {"columns": ["curve", "y", "t"], "layout": "long", "decimal": "point", "date_order": "dmy", "align": "start"},
    {"data": "wide.csv", "skip": 1, "curves": "rows", "ignore": ["2"]},
    {"data": "sheets.xlsx", "sheet": "second"},
    {"data": "arrays.npz", "variable": "second"},
    {"data": "tables.csv", "table": "second", "where": "kept=yes", "exclude": [3, 4], "missing": [-9], "unwrap": 20},
    {"data": "tables.csv", "table": 1, "split": 1, "time_unit": "minute"},
    {"data": "counts.csv", "family": "binary", "trials": "n", "link_scale": True},
    {"data": "counts.csv", "family": "poisson", "exposure": "n"},
    {"limits": [-3, 4]},
]
# Saving and printing are steps of their own in a language, and R names its terms by a formula.
OF_THE_PROGRAM = {"--help", "--output", "--quiet", "--write", "--terms"}
BRIEFLY = {"chains": 2, "draws": 60, "burnin": 40}
TABLES = ["fitted", "curves", "mean", "covariance", "checks"]


PRELUDE = """
library(bfda)
keep <- function(x, name) {
  write.csv(lapply(Filter(is.numeric, x), sprintf, fmt = "%.17g"), name, quote = FALSE, row.names = FALSE)
}
"""


def run_r(code):
    Path("script.R").write_text(PRELUDE + code)
    subprocess.run(["Rscript", "script.R"], check=True)


def assert_r_has(name, file):
    theirs = table(file).drop(columns=["curve", "term", "label"], errors="ignore")
    assert len(theirs) > 0
    pd.testing.assert_frame_equal(table(name), theirs, check_exact=True, check_dtype=False)


def as_flag(name, value):
    flag = "--" + name.replace("_", "-")
    if name in ("working_grid", "pilot_mean", "pilot_covariance"):
        np.savetxt(name, np.reshape(value, (15, -1)) if name.startswith("pilot") else value)
        return [flag, name]
    if isinstance(value, list):
        return [flag, (":" if name == "css_range" else ",").join(map(str, value))]
    return [flag] if value is True else [flag, value]


@pytest.fixture(autouse=True)
def inputs(small, in_scratch_folder):
    data = table(small / "data.csv")
    data.to_csv("data.csv", index=False)
    trials = data.index % 3 + 4
    data.assign(n=trials, y=np.round(trials / (1 + np.exp(-data["y"] / 2)))).to_csv("counts.csv", index=False)
    wide = data.pivot(index="curve", columns="t", values="y")
    Path("wide.csv").write_text("1,2,3\n" + wide.to_csv())
    with pd.ExcelWriter("sheets.xlsx") as book:
        data.head(50).to_excel(book, sheet_name="first", index=False)
        data.to_excel(book, sheet_name="second", index=False)
    second = pd.concat([data.assign(kept="yes", y=(data["y"] % 20).mask(data.index == 5, -9)), data.assign(kept="no")])
    first = data.eval("t = 60 * t").rename(columns={"t": "time (s)"})
    Path("tables.csv").write_text(f"first\n{first.to_csv(index=False)}\nsecond\n{second.to_csv(index=False)}")
    np.savez("arrays.npz", first=wide.to_numpy()[:5], second=wide.to_numpy())
    Path("subjects.csv").write_text("curve,arm,age\n" + "".join(f"{i},{'Ba'[i % 2]},{i * i}\n" for i in range(1, 13)))
    Path("visits.csv").write_text("curve,arm,person\n" + "".join(f"{i},{'Ba'[i % 2]},{i // 2}\n" for i in range(1, 12)))


def test_the_cases_cover_every_flag():
    covered = {"--" + name.replace("_", "-") for case in CASES for name in case if name != "data"}
    assert set(flags_in(bfda("fit", "--help").stdout)) == covered | OF_THE_PROGRAM


@pytest.mark.parametrize("case", CASES, ids=lambda case: "+".join(case))
def test_one_seed_gives_the_same_numbers(package, case):
    options = BRIEFLY | case
    data = options.pop("data", "data.csv")
    bfda("fit", data, "-o", "out", *(word for option in options.items() for word in as_flag(*option)))
    if options.get("resume"):
        options["checkpoint"] = "checkpoint"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = package.fit(data, **options)
    Path("options.json").write_text(json.dumps(options))
    run_r(f"""
        fit <- do.call(bfda, c("{data}", jsonlite::fromJSON("options.json")))
        for (name in c({json.dumps(TABLES)[1:-1]})) keep(as.data.frame(fit, name), name)""")
    for name in TABLES:
        theirs = table(f"out/{name}.csv").select_dtypes("number")
        np.testing.assert_array_equal(getattr(fit, name)[theirs.columns], theirs)
        assert_r_has(name, f"out/{name}.csv")


def test_subjects_and_comparisons_are_the_same_in_each_language(package):
    data = pd.read_csv("data.csv").eval("person = (curve - 1) // 2").eval("dose = curve % 2 * 5")
    data.assign(arm=np.array(["a", "b"])[data["person"] % 2]).to_csv("study.csv", index=False)
    bfda("fit", "study.csv", "-o", "out", "--subject", "person", "--terms", "arm*factor(dose)", "--baseline", "dose=5")
    bfda("fpca", "out", "--part", "between", "-o", "out")
    names = ["subjects", "covariance_between", "covariance_within", "anova", "groups", "contrasts", "significant_times"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        options = {"terms": "arm*factor(dose)", "baseline": {"dose": 5}}
        fits = [package.fit(source, subject="person", **options) for source in ("study.csv", table("study.csv"))]
        fits.append(package.fit(table("study.csv"), subject=data.groupby("curve")["person"].first(), **options))
    run_r(f"""
        fit <- bfda(y ~ t | curve, read.csv("study.csv"), subject = "person",
                    covariates = ~ arm * factor(dose), baseline = "dose=5")
        for (name in c({json.dumps(names[:-1])[1:-1]})) keep(as.data.frame(fit, name), name)""")
    for name in names:
        theirs = table(f"out/{name.replace('_', '-')}.csv")
        numbers = [column for column in ("t", "mean", "upper", "p_value", "from") if column in theirs]
        for fit in fits:
            assert list(getattr(fit, name).columns) == list(theirs.columns)
            np.testing.assert_array_equal(getattr(fit, name)[numbers], theirs[numbers])
        if name != "significant_times":
            np.testing.assert_array_equal(table(name)[numbers], theirs[numbers])
    np.testing.assert_array_equal(fits[0].fpca(part="between").scores["mean"], table("out/scores.csv")["mean"])


def test_averages_and_the_links_scale_are_the_same_in_each_language(package):
    bfda("fit", "counts.csv", "-o", "out", "--family", "binary", "--trials", "n")
    bfda("predict", "out", "-o", "logits.csv", "--link-scale")
    bfda("predict", "out", "counts.csv", "-o", "new.csv", "--link-scale")
    data = table("counts.csv").astype({"curve": int})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = package.fit(data.drop(columns="n"), family="binary", trials=data["n"])
        ours = {
            "out/average.csv": fit.average,
            "logits.csv": fit.predict(link_scale=True),
            "new.csv": fit.predict(data, trials="n", link_scale=True),
        }
    run_r("""
        data <- read.csv("counts.csv")
        fit <- bfda(cbind(y, n - y) ~ t | curve, data, family = binomial)
        keep(as.data.frame(fit, "average"), "average.csv.r")
        keep(predict(fit, type = "link"), "logits.csv.r")
        keep(predict(fit, data, link_scale = TRUE), "new.csv.r")""")
    for file, own in ours.items():
        np.testing.assert_array_equal(own["mean"], table(file)["mean"])
        assert_r_has(Path(file).name + ".r", file)
    assert min(table("logits.csv")["mean"].min(), table("new.csv")["mean"].min()) < 0 < fit.curves["lower"].min()


def test_formulas_and_folders_pass_between_r_and_the_program():
    bfda("fit", "data.csv", "-o", "plain")
    bfda("fit", "data.csv", "-o", "effects", "--covariates", "subjects.csv")
    bfda("fpca", "plain", "-o", "components")
    bfda("regress", "--response", "subjects.csv", "--response-column", "age", "--predictor", "plain", "-o", "ages")
    bfda("classify", "plain", "--labels", "subjects.csv", "--label-column", "arm", "-o", "arms")
    run_r("""
        subjects <- read.csv("subjects.csv")
        plain <- read_bfda("plain")
        fit <- bfda("data.csv", data = subjects, covariates = ~ arm + age)
        keep(as.data.frame(fit, "effects"), "by-terms")
        keep(bfda_fpca(plain)$scores, "scores")
        keep(bfda_regress(age ~ plain, subjects)$fitted, "by-formula")
        keep(read_bfda("ages")$fitted, "from-folder")
        keep(bfda_classify(arm ~ plain, subjects)$probabilities, "probabilities")
        keep(predict(read_bfda("effects"), covariates = subjects), "expected")
        write_bfda(fit, "from-r")""")
    bfda("predict", "from-r", "--covariates", "subjects.csv", "-o", "expected.csv")
    assert_r_has("by-terms", "effects/effects.csv")
    assert_r_has("scores", "components/scores.csv")
    assert_r_has("by-formula", "ages/fitted.csv")
    assert_r_has("from-folder", "ages/fitted.csv")
    assert_r_has("probabilities", "arms/probabilities.csv")
    assert_r_has("expected", "expected.csv")


def complete(*words):
    script = 'source "$0"; COMP_WORDS=(bfda "$@"); COMP_CWORD=$#; _bfda; echo "${COMPREPLY[@]}"'
    command = ["bash", "-c", script, ROOT / "packaging/completion.bash", *words]
    return subprocess.check_output(command, text=True, env={"PATH": f"{Path(PROGRAM).parent}:/usr/bin:/bin"}).split()


def test_every_flag_is_described_and_completed():
    manual = (ROOT / "docs/commands.md").read_text() + (ROOT / "docs/files.md").read_text()
    page = Path(PROGRAM).with_name("bfda.1").read_text().replace("\\-", "-")
    assert complete("") == [*commands(), "--help", "--version"]
    for command in commands():
        flags = set(flags_in(bfda(command, "--help").stdout))
        assert flags <= set(flags_in(manual))
        assert flags == set(flags_in(page.split(f".SS bfda {command}\n")[1].split("\n.S")[0]))
        assert flags == set(complete(command, "--"))
    assert complete("fit", "--bands", "") == ["pointwise", "simultaneous"]
    in_r = re.findall(r"\\(?:code|item)\{(\w+)\}", (ROOT / "src/r/man/bfda.Rd").read_text())
    assert {name for case in CASES for name in case} <= set(in_r)


def test_the_r_package_has_the_librarys_version():
    assert f"Version: {bfda('--version').stdout.split()[1]}\n" in (ROOT / "src/r/DESCRIPTION").read_text()


def test_an_r_program_for_the_release_still_runs():
    subprocess.run(["Rscript", ROOT / "tests/compatibility/program.R"], check=True)
