"""What release 1.0 wrote still opens, and what was written against it still runs."""

import gzip
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from program import PROGRAM, ROOT, bfda, summary, table

FIXTURES = ROOT / "tests/fixtures/format-1"
PROGRAMS = ROOT / "tests/compatibility"


@pytest.fixture(params=["bhm", "babf", "bgp", "bfpca", "css", "pace"])
def released(request):
    """A folder with the release's fit by one method, and with what the release got from that fit."""
    folder = Path(shutil.copytree(FIXTURES / request.param, "released"))
    (folder / "fit.nc").write_bytes(gzip.decompress((folder / "fit.nc.gz").read_bytes()))
    return folder


def assert_same_table(ours, file, tolerance=1e-8):
    """Later columns may follow the released ones."""
    theirs = table(file)
    ours = ours.iloc[:, : theirs.shape[1]]
    pd.testing.assert_frame_equal(ours, theirs, check_dtype=False, check_exact=False, rtol=0, atol=tolerance)


def leaves(value, path=""):
    """Nested JSON as one dictionary by path, with the length of each list."""
    if not isinstance(value, dict | list):
        return {path: value}
    found = {f"{path}/length": len(value)} if isinstance(value, list) else {}
    for key, entry in enumerate(value) if isinstance(value, list) else value.items():
        found |= leaves(entry, f"{path}/{key}")
    return found


def assert_has(ours, theirs, tolerance=0):
    """Later keys may stand among the released ones."""
    ours, theirs = leaves(ours), leaves(theirs)
    for path, value in theirs.items():
        expected = pytest.approx(value, rel=tolerance, abs=tolerance) if isinstance(value, float) else value
        assert ours[path] == expected, path


def resume(checkpoint, data, flags):
    Path("out").mkdir()
    shutil.copy(checkpoint, "out")
    assert "Resuming" in bfda("fit", data, "-o", "out", "--resume", *flags.read_text().split()).stderr


def test_a_fit_file_of_format_1_still_opens():
    bfda("predict", FIXTURES, "--grid", 5, "-o", "p.csv")
    assert_same_table(table("p.csv"), FIXTURES / "predicted.csv")


def test_the_program_gets_the_releases_numbers_from_each_methods_fit(released):
    bfda("predict", released, "-o", "p.csv")
    assert_same_table(table("p.csv"), released / "predicted.csv")
    bfda("predict", released, FIXTURES / "new.csv", "--derivative", 1, "-o", "slopes.csv")
    assert_same_table(table("slopes.csv"), released / "slopes.csv")
    bfda("fpca", released, "--components", 2, "-o", "pc")
    for name in ("eigenvalues.csv", "eigenfunctions.csv", "scores.csv"):
        assert_same_table(table(f"pc/{name}"), released / name)


def test_python_gets_the_releases_numbers_and_summary_from_each_methods_fit(package, released):
    stored = summary(released)
    del stored["seconds"]  # they are not kept in fit.nc
    package.load(released).save("again", write=())
    for fit in (package.load(released), package.load("again")):
        assert_same_table(fit.predict(), released / "predicted.csv")
        assert_same_table(fit.mean, released / "mean.csv")
        assert_same_table(fit.fpca(2).eigenvalues, released / "eigenvalues.csv")
        assert_has(fit.summary, stored)


def test_a_fit_file_of_format_2_opens_with_its_period_and_its_noise():
    folder = FIXTURES.with_name("format-2")
    Path("fit.nc").write_bytes(gzip.decompress((folder / "noise/fit.nc.gz").read_bytes()))
    bfda("predict", ".", "-o", "p.csv")
    assert_same_table(table("p.csv"), folder / "noise/predicted.csv", tolerance=1e-6)
    bfda("predict", ".", folder / "new.csv", "--columns", "curve,t,y,sd", "-o", "p.csv")
    assert_same_table(table("p.csv"), folder / "noise/new.csv", tolerance=1e-6)


def test_a_fit_file_of_format_2_opens_with_its_held_directions():
    folder = FIXTURES.with_name("format-2") / "held"
    Path("fit.nc").write_bytes(gzip.decompress((folder / "fit.nc.gz").read_bytes()))
    bfda("predict", ".", "-o", "p.csv")
    assert_same_table(table("p.csv"), folder / "predicted.csv", tolerance=1e-6)


def unpack(folder):
    for file in folder.glob("*.nc.gz"):
        Path(file.stem).write_bytes(gzip.decompress(file.read_bytes()))


def test_a_fit_file_of_format_2_opens_with_its_effects():
    folder = FIXTURES.with_name("format-2") / "effects"
    unpack(folder)
    bfda("predict", ".", "--covariates", folder.parent / "x.csv", "-o", "p.csv")
    assert_same_table(table("p.csv"), folder / "predicted.csv", tolerance=1e-6)


def test_a_fit_file_of_format_2_keeps_its_noise_on_the_level_without_effects():
    folder = FIXTURES.with_name("format-2") / "level"
    unpack(folder)
    bfda("predict", ".", "-o", "p.csv")
    ours, theirs = table("p.csv"), table(folder / "predicted.csv")
    assert ours["mean"].to_numpy() == pytest.approx(theirs["mean"].to_numpy(), abs=1e-6)
    # The bands have gained the effects' uncertainty, a share of about 1/16 of their variance.
    assert ((ours["upper"] - ours["lower"]) / (theirs["upper"] - theirs["lower"])).between(1, 1.1).all()


def assert_same_effects(folder):
    """A half-width is a quantile of 2,000 draws, so two runs differ by 3% in it. Here that is 0.015."""
    assert_same_table(table("out/effects.csv"), folder / "effects.csv", tolerance=0.06)
    assert table("out/effects.csv")["mean"].to_numpy() == pytest.approx(table(folder / "effects.csv")["mean"], abs=0.02)


def test_a_checkpoint_of_format_2_resumes_with_its_covariates():
    folder = FIXTURES.with_name("format-2") / "level"
    unpack(folder)
    resume("checkpoint.nc", folder / "data.csv", folder / "flags.txt")
    assert_same_effects(folder)


def test_a_fit_file_and_a_checkpoint_of_format_3_open():
    folder, inputs = FIXTURES.with_name("format-3"), FIXTURES.with_name("format-2") / "level"
    unpack(folder)
    bfda("predict", ".", "-o", "p.csv")
    assert_same_table(table("p.csv"), folder / "predicted.csv", tolerance=1e-6)
    resume("checkpoint.nc", inputs / "data.csv", inputs / "flags.txt")
    assert_same_effects(folder)


@pytest.mark.parametrize("version", [4, 5, 6, 7, 8])
def test_a_fit_file_and_a_checkpoint_of_a_later_format_open(version):
    folder = FIXTURES.with_name(f"format-{version}")
    unpack(folder)
    bfda("predict", ".", "-o", "p.csv")
    assert_same_table(table("p.csv"), folder / "predicted.csv", tolerance=1e-6)
    resume("checkpoint.nc", folder / "data.csv", folder / "flags.txt")
    assert_same_table(table("out/mean.csv"), folder / "mean.csv", tolerance=0.06)
    assert (len(summary("out")["candidates"]) > 1) == (version in {5, 7, 8})


@pytest.mark.parametrize("kind", ["classifier", "regression"])
def test_a_model_file_of_format_1_opens(kind):
    folder = FIXTURES.with_name("format-2") / kind
    unpack(folder)
    bfda("predict", ".", folder.parent / "plain.csv", "-o", "p.csv")
    assert_same_table(table("p.csv"), folder / "predicted.csv", tolerance=1e-4)


@pytest.mark.parametrize("kind", ["classifier", "regression"])
def test_a_model_file_of_format_2_opens(kind):
    folder = FIXTURES.with_name("format-6") / kind
    unpack(folder)
    bfda("predict", ".", FIXTURES.with_name("format-2") / "plain.csv", "-o", "p.csv")
    assert_same_table(table("p.csv"), folder / "predicted.csv", tolerance=1e-6)


def test_a_checkpoint_of_format_2_resumes_with_its_guide():
    folder = FIXTURES.with_name("format-2") / "guided"
    unpack(folder)
    resume("checkpoint.nc", folder.parent / "plain.csv", folder / "flags.txt")
    assert summary("out")["sampler"] == "hamiltonian"
    # Trajectories part on another instruction set, so only the posterior can agree.
    stored = table(folder / "mean.csv")
    assert table("out/mean.csv")["mean"].between(stored["lower"], stored["upper"]).all()


def test_a_checkpoint_of_format_1_still_resumes():
    resume(FIXTURES / "checkpoint.nc", FIXTURES / "data.csv", FIXTURES / "checkpoint-flags.txt")
    assert summary("out")["diagnostics"]["converged"]


def test_a_checkpoint_under_the_automatic_prior_resumes_with_the_releases_model():
    folder = FIXTURES / "resumed"
    resume(folder / "checkpoint.nc", FIXTURES / "bump.csv", folder / "flags.txt")
    model = {key: summary(folder)[key] for key in ("method", "basis_size", "rank", "draws", "prior")}
    # The release's search stopped within 1e-4 of the optimum. A model as near as --nu 3.5 moves the mean by 1e-2.
    assert_has(summary("out"), model, tolerance=1e-4)
    assert_same_table(table("out/mean.csv"), folder / "mean.csv", tolerance=1e-4)


def test_a_checkpoint_of_format_2_resumes_with_the_model_that_it_holds():
    folder = FIXTURES.with_name("format-2")
    resume(folder / "checkpoint.nc", FIXTURES / "bump.csv", FIXTURES / "resumed/flags.txt")
    assert summary("out")["prior"] == summary(folder)["prior"]
    assert_same_table(table("out/mean.csv"), folder / "mean.csv", tolerance=1e-4)


def run(*command):
    environment = os.environ | {"PATH": f"{Path(PROGRAM).parent}:{os.environ['PATH']}", "MPLBACKEND": "Agg"}
    done = subprocess.run(command, capture_output=True, text=True, check=False, env=environment)
    assert done.returncode == 0, done.stderr


def test_a_shell_script_for_the_release_still_runs():
    run("bash", PROGRAMS / "program.sh")


@pytest.mark.usefixtures("package")
def test_a_python_program_for_the_release_still_runs():
    run(sys.executable, PROGRAMS / "program.py")
