import resource
from pathlib import Path

import numpy as np
import pytest
from program import QUICK, ROOT, bfda, contents, coverage, fit, refusal, rms, summary, table

HEADERS = {
    "fitted": "curve,t,y,mean,lower,upper",
    "curves": "curve,t,mean,lower,upper",
    "mean": "t,mean,lower,upper",
    "covariance": "s,t,mean,lower,upper",
    "checks": "curve,observations,p_value,misfit_rank",
}


def test_the_example_gives_every_file():
    bfda("fit", ROOT / "examples/sea-temperature/data.csv", "-o", "out")
    for name, header in HEADERS.items():
        written = table(f"out/{name}.csv")
        assert ",".join(written.columns) == header
        assert len(written) > 0
        assert np.isfinite(written.drop(columns="curve", errors="ignore").to_numpy(dtype=float)).all()
    result = summary("out")
    assert (result["curves"], result["observations"], result["warnings"]) == (61, 732, [])
    assert list(result["seconds"]) == ["read", "prior", "sample", "summarise", "write"]
    assert result["diagnostics"]["max_rhat"] <= 1.01
    assert result["diagnostics"]["min_ess"] >= 400


@pytest.mark.parametrize(
    ("design", "flags", "method"),
    [
        ("common", (), "bhm"),
        ("sparse", ("--method", "babf"), "babf"),
        ("random", (), "babf"),
        ("random", ("--kernel", "empirical"), "babf"),
        ("sparse", ("--prior", "toolbox", "--pilot", "css"), "bhm"),
        ("common", ("--prior", "toolbox", "--kernel", "empirical", "--basis-size", 15), "babf"),
    ],
)
def test_curves_are_recovered_with_honest_bands(design, flags, method):
    bfda("simulate", "-o", "sim", "--design", design, "--seed", 4)
    fitted, truth = fit("sim/data.csv", *QUICK, *flags), table("sim/truth.csv")
    assert summary("out")["method"] == method
    assert rms(fitted["mean"] - truth["z"]) < (0.58 if design == "sparse" else 0.46)
    assert 0.89 < coverage(fitted, truth["z"]) < 0.99


def test_threads_and_row_order_change_no_byte():
    bfda("simulate", "-o", "sim", "--design", "random", "-n", 700, "-p", 9)
    fit("sim/data.csv", *QUICK, "--threads", 1, "--basis-size", 9, "--grid", 10, out="one")
    shuffled = table("sim/data.csv").sample(frac=1, random_state=1)
    fit(shuffled, *QUICK, "--threads", 3, "--basis-size", 9, "--grid", 10, out="three")
    assert contents("one") == contents("three")


def test_a_short_run_warns_and_still_writes(small):
    done = bfda("fit", small / "data.csv", "-o", "out", "--draws", 10, "--quiet")
    assert "not converged" in done.stderr
    assert done.stdout == ""
    assert "not converged" in summary("out")["warnings"][0]
    assert len(table("out/fitted.csv")) == 12 * 9


def test_flags_reach_the_prior_and_the_grid(small):
    flags = ("--rho", 0.7, "--nu", 1.5, "--delta", 9, "--mean-prior-weight", 2, "--grid=-0.1:1.7:7", "--level", 0.5)
    for prior in ("auto", "toolbox"):
        fit(small / "data.csv", *QUICK, *flags, "--prior", prior, "--noise-prior-spread", 4, "--scale-prior-spread", 5)
        used = summary("out")["prior"]
        assert [used[key] for key in ("rho", "nu", "delta", "mean_prior_weight")] == [0.7, 1.5, 9, 2]
        assert [used["noise_rate"], used["scale_rate"]] == pytest.approx([1 / 4, 1 / 5])
        assert table("out/mean.csv")["t"].tolist() == pytest.approx(np.linspace(-0.1, 1.7, 7))


def test_the_toolbox_recipe_warns_when_noise_swamps_the_signal():
    bfda("simulate", "-o", "sim", "--snr", 0.4)
    fitted = fit("sim/data.csv", *QUICK, "--prior", "toolbox")
    assert "noise is as large as the signal" in summary("out")["warnings"][0]
    assert rms(fitted["mean"] - table("sim/truth.csv")["z"]) < 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("curve,t,y\n", "no rows"),
        ("curve,t,y\na,1,2\na,2,4.1x\n", "line 3, column 3"),
        ("curve,t,y\na,1,inf\na,2,1\n", "line 2, column 3"),
        ("curve,t,y\na,1,2\na,2,2\nb,1,2\n", "every value is 2"),
        ("curve,t,y\na,1,2\nb,1,3\n", "every point is at time 1"),
        ("curve,t,y\na,1,2e200\na,2,3\n", "rescale"),
    ],
)
def test_bad_data_is_named(text, message):
    Path("bad.csv").write_text(text)
    assert message in refusal("fit", "bad.csv", "-o", "out")
    assert not Path("out").exists()


def test_a_missing_file_is_named():
    assert "nowhere.csv: cannot open it" in refusal("fit", "nowhere.csv", "-o", "out")


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--chains 0", "must be from 1 to"),
        ("--draws -5", "must be from 4 to"),
        ("--draws 1.5", "must be a whole number"),
        ("--seed -1", "must be a whole number from 0 up"),
        ("--level 95", "must lie between 0 and 1"),
        ("--delta 2", "must be above 2"),
        ("--rho nan", "must be a finite number"),
        ("--nu 0", "must be above 0"),
        ("--method magic", "must be one of 'auto', 'bhm'"),
        ("--device tpu", "must be auto, cpu, cuda"),
        ("--grid 1", "must have from 2 to"),
        ("--grid 2:1:5", "must have FROM below TO"),
        ("--grid absent.txt", "must be COUNT, FROM:TO:COUNT or a file"),
        ("--domain 3,1", "must have FROM below TO"),
        ("--domain 7,9", "leaves out all 108 points"),
        ("--basis-size 3", "must be from 4 to"),
        ("--css-range 1:2:3", "needs 0 < MIN <= MAX <= 1"),
        ("--write pdf", "must be one of 'csv', 'report'"),
        ("--threads -1", "must be from 0 to"),
        ("--residual-thin 0", "must be from 1 to"),
    ],
)
def test_a_senseless_option_is_named(small, flags, reason):
    flag, value = flags.split()
    assert f"{flag} {reason}" in refusal("fit", small / "data.csv", "-o", "out", flag, value)


def test_a_mistyped_word_gets_a_suggestion(small):
    assert "did you mean --chains?" in refusal("fit", small / "data.csv", "-o", "out", "--chians", 2)
    assert "did you mean simulate?" in refusal("simulte")


def test_a_failed_run_leaves_earlier_results(small):
    fit(small / "data.csv", *QUICK)
    before = contents("out", without=())
    assert "leaves out all" in refusal("fit", small / "data.csv", "-o", "out", "--domain", "8,9")

    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    done = bfda("fit", small / "data.csv", "-o", "out", *QUICK, "--seed", 2, status=1, preexec_fn=fill_the_disk)
    assert "cannot write" in done.stderr
    assert contents("out", without=()) == before


def test_an_input_is_never_overwritten(small):
    Path("curves.csv").write_bytes((small / "data.csv").read_bytes())
    assert "overwrite an input" in refusal("fit", "curves.csv", "-o", ".")


def test_info_names_the_hardware():
    assert "threads" in bfda("info").stdout


def test_the_self_test_prints_a_table():
    printed = bfda("info", "--self-test").stdout
    assert "| draw population" in printed
    assert "FAILED" not in printed


def test_a_missing_gpu_is_explained(small, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    reason = bfda("info").stdout.split("no device: ")[1].strip()
    assert reason
    done = bfda("fit", small / "data.csv", "-o", "out", "--device", "cuda", status=1)
    assert f"no usable GPU: {reason}" in done.stderr
    fit(small / "data.csv", *QUICK)
    assert "too small" in summary("out")["device_reason"]


@pytest.mark.parametrize(
    ("design", "method", "route"),
    [("common", "auto", "collapsed"), ("random", "auto", "per-curve"), ("common", "css", "none")],
)
def test_the_summary_names_the_route(design, method, route):
    bfda("simulate", "-o", "sim", "--design", design, "-n", 40, "-p", 10)
    bfda("fit", "sim/data.csv", "-o", "out", "--method", method, "--write", "none", *QUICK)
    assert summary("out")["sampler"] == route
    assert ("does not sample" if route == "none" else "multiply-adds") in summary("out")["sampler_reason"]
