"""Labels, covariates and options that would give a wrong answer unseen."""

import unicodedata
from pathlib import Path

import pandas as pd
import pytest
from program import QUICK, ROOT, bfda, complaints, contents, refusal, summary, table

DESIGNS = ROOT / "tests/fixtures/designs"
NOT_VALID = "p-values and cross-validated accuracy are not valid"


@pytest.fixture(scope="module")
def fitted(small, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    bfda("fit", small / "data.csv", "-o", folder, *QUICK)
    return folder


def write_labels(*labels, above="", between=""):
    rows = [f"{i + 1},{labels[i % len(labels)]}\n" for i in range(12)]
    Path("labels.csv").write_text(above + "curve,label\n" + "".join(rows[:5]) + between + "".join(rows[5:]))


def test_trials_of_one_subject_are_pointed_out():
    data = table(DESIGNS / "trials.csv.gz")
    bfda("fit", DESIGNS / "trials.csv.gz", "-o", "out", *QUICK, "--columns", "subject+trial,t,y", "--terms", "group")
    assert "share a value of 'subject'" in complaints()
    assert NOT_VALID in complaints()
    data["curve"] = data.groupby(["subject", "trial"]).ngroup()
    data.rename(columns={"subject": "who"}).to_csv("unused.csv", index=False)
    bfda("fit", "unused.csv", "-o", "out", "--method", "pace")
    assert "share a value of 'who'" in complaints()
    data.assign(curve=data["subject"] + "+" + data["trial"].astype(str))[["curve", "t", "y"]].to_csv("named.csv")
    bfda("fit", "named.csv", "-o", "out", "--method", "pace")
    assert "share the part of their name before +" in complaints()
    bfda("fit", "unused.csv", "-o", "out", *QUICK, "--terms", "who")
    assert NOT_VALID not in complaints()


@pytest.mark.lengthy
def test_scans_of_one_patient_are_pointed_out():
    bfda("fit", DESIGNS / "scans.csv.gz", "-o", "out", "--method", "pace", "--write", "none")
    bfda("classify", "out", "--labels", DESIGNS / "scans-labels.csv.gz", "-o", "model")
    assert complaints("model").count("share a value of 'patient'") == 1


@pytest.mark.parametrize(
    ("labels", "text"),
    [
        (("a", "b;c"), {}),
        (("stage;1", "stage;2"), {}),
        (("a", "b"), {"above": "# written by hand, on Monday; checked\n#twice\n", "between": "#gone, for now\n"}),
    ],
)
@pytest.mark.parametrize("prefix", ["", "id"])
def test_labels_may_have_semicolons_and_comments(small, labels, text, prefix):
    write_labels(*labels, **text)
    lines = Path("labels.csv").read_text().splitlines(keepends=True)
    Path("labels.csv").write_text("".join(prefix + line if line[0].isdigit() else line for line in lines))
    data = table(small / "data.csv")
    data.assign(curve=prefix + data["curve"]).to_csv("data.csv", index=False)
    bfda("fit", "data.csv", "-o", "out", "--method", "pace", "--write", "none")
    bfda("classify", "out", "--labels", "labels.csv", "-o", "model")
    assert (summary("model")["classes"], summary("model")["curves"]) == (list(labels), 12)


def test_labels_and_levels_are_treated_as_names_are(small, fitted):
    write_labels(*(unicodedata.normalize(form, word) for form in ("NFC", "NFD") for word in ("café", "thé")))
    bfda("classify", fitted, "--labels", "labels.csv", "-o", "model")
    assert summary("model")["classes"] == ["café", "thé"]
    bfda("fit", small / "data.csv", "-o", "out", *QUICK, "--covariates", "labels.csv")
    assert len(table("out/tests.csv")) == 1
    write_labels("café", "thé")
    bfda("predict", "out", "--covariates", "labels.csv", "-o", "expected.csv")

    write_labels("case", "Case", "control")
    bfda("classify", fitted, "--labels", "labels.csv", "-o", "model")
    assert "'Case' and 'case' were taken for two classes" in complaints("model")
    bfda("fit", small / "data.csv", "-o", "out", *QUICK, "--covariates", "labels.csv")
    assert "'Case' and 'case' were taken for two levels of 'label'" in complaints()


def test_a_response_is_not_its_own_covariate(fitted):
    pd.DataFrame({"curve": range(1, 13), "y": [i * i % 7 for i in range(12)], "age": range(12)}).to_csv("both.csv")
    command = ("regress", "--response", "both.csv", "--predictor", fitted, "--covariates", "both.csv", "-o", "out")
    assert "the covariate 'y' is the response itself" in refusal(*command)


FLAGS = [
    "--chains 3",
    "--burnin 50",
    "--residual-thin 7",
    "--rho 0.2",
    "--nu 1.5",
    "--kernel empirical",
    "--delta 9",
    "--mean-prior-weight 30",
    "--noise-prior-spread 0.01",
    "--scale-prior-spread 0.01",
    "--precision-prior 3,4",
    "--pilot css",
    "--css-range 0.5:0.1:0.6",
]


@pytest.mark.lengthy
@pytest.mark.parametrize(
    "method",
    ["css", "pace", "auto", "bgp", "bfpca", "auto --prior toolbox", "bgp --prior toolbox", "bfpca --prior toolbox"],
)
def test_a_flag_changes_the_result_or_is_warned_of(small, method):
    def run(flag):
        briefly = () if method in ("css", "pace") else QUICK
        bfda(
            "fit", small / "data.csv", "-o", "out", "--write", "csv", *briefly, "--method", *f"{method} {flag}".split()
        )
        return table("out/fitted.csv")[["mean", "upper"]]

    plain = run("")
    assert "no effect" not in complaints()
    for flag in FLAGS:
        changes = (run(flag) - plain).abs().max(axis=None) > 1e-6
        assert changes != (f"{flag.split()[0]} has no effect under --method" in complaints()), flag


def test_the_instruction_set_can_be_capped(small, monkeypatch):
    monkeypatch.delenv("BFDA_CPU", raising=False)
    if "AVX2" not in bfda("info").stdout:
        pytest.skip("this processor has no AVX2")
    results = []
    for name in ("avx2", "sse4"):
        monkeypatch.setenv("BFDA_CPU", name)
        assert f"threads, {name.upper()} (" in bfda("info").stdout
        bfda("fit", small / "data.csv", "-o", name, *QUICK)
        results.append(table(f"{name}/fitted.csv"))
    assert contents("avx2") != contents("sse4")
    pd.testing.assert_frame_equal(*results, atol=1e-2)
    monkeypatch.setenv("BFDA_CPU", "avx3")
    assert "BFDA_CPU must be" in refusal("fit", small / "data.csv", "-o", "out")
