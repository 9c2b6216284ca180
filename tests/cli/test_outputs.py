"""No command replaces or removes a file that it did not write, or loses its own results."""

import fcntl
import gzip
import os
import shutil
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest
from program import PROGRAM, QUICK, ROOT, bfda, contents, mpi, refusal, stop_after_checkpoint, table

MINE = "my,own\n1,2\n"
LABELS = "curve,label\n" + "".join(f"{i},{'ab'[i % 2]}\n" for i in range(1, 13))
LONG = ("--chains", 2, "--draws", 4000, "--basis-size", 8, "--grid", 5)


@pytest.fixture
def commands(small):
    """For each command, its arguments without -o, and one of the files that it writes."""
    data = small / "data.csv"
    Path("labels.csv").write_text(LABELS)
    Path("ages.csv").write_text("curve,y\n" + "".join(f"{i},{i * i % 7}\n" for i in range(1, 13)))
    bfda("fit", data, "-o", "fitted", *QUICK)
    return {
        "fit": ("fit", data, *QUICK),
        "effects": ("fit", data, *QUICK, "--covariates", "labels.csv"),
        "fpca": ("fpca", "fitted"),
        "simulate": ("simulate", "-n", 3),
        "classify": ("classify", "fitted", "--labels", "labels.csv"),
        "regress": ("regress", "--response", "ages.csv", "--predictor", "fitted"),
    }


def forget(folder):
    """Leaves it as a release without manifests would have."""
    for manifest in Path(folder).glob(".bfda-*"):
        manifest.unlink()


@pytest.mark.parametrize("command", ["fit", "effects", "fpca", "simulate", "classify", "regress"])
def test_a_users_file_under_any_of_our_names_is_refused_before_the_work(commands, command):
    bfda(*commands[command], "-o", "ours")
    for name in contents("ours", without=()):
        shutil.rmtree("theirs", ignore_errors=True)
        Path("theirs").mkdir()
        Path("theirs", name).write_text(MINE)
        message = refusal(*commands[command], "-o", "theirs")
        assert f"theirs/{name} is not a file that this command wrote" in message
        assert "Read " not in message
        assert {file.name: file.read_text() for file in Path("theirs").iterdir()} == {name: MINE}


@pytest.mark.parametrize("command", ["fit", "effects", "fpca", "simulate", "classify", "regress"])
def test_our_own_results_are_replaced_with_or_without_a_manifest(commands, command):
    bfda(*commands[command], "-o", "out")
    bfda(*commands[command], "-o", "out")
    forget("out")
    bfda(*commands[command], "-o", "out")


@pytest.mark.parametrize("release", ["format-1/babf", "format-2/held"])
def test_the_folders_of_earlier_releases_are_recognised(small, release):
    Path("out").mkdir()
    source = ROOT / "tests/fixtures" / release
    Path("out/fit.nc").write_bytes(gzip.decompress((source / "fit.nc.gz").read_bytes()))
    shutil.copy(source / "summary.json", "out")
    bfda("fit", small / "data.csv", "-o", "out", *QUICK)
    assert table("out/fitted.csv")["curve"].nunique() == 12


@pytest.mark.parametrize("has_manifest", [True, False])
@pytest.mark.parametrize("text", [MINE, "term,p_value\nmine,0.5\n"])
def test_a_second_fit_removes_only_the_first_ones_files(commands, has_manifest, text):
    bfda(*commands["effects"], "-o", ".")
    bfda(*commands["fit"], "-o", ".")
    assert not Path("tests.csv").exists()
    Path("tests.csv").write_text(text)
    if not has_manifest:
        forget(".")
    bfda(*commands["fit"], "-o", ".")
    assert Path("tests.csv").read_text() == text


@pytest.mark.parametrize("has_manifest", [True, False])
def test_data_that_took_the_place_of_simulated_ones_are_kept(small, has_manifest):
    bfda("simulate", "-o", ".")
    shutil.copy(small / "data.csv", "data.csv")
    if not has_manifest:
        forget(".")
    assert "data.csv" in refusal("simulate", "-o", ".")
    assert Path("data.csv").read_bytes() == (small / "data.csv").read_bytes()


def test_an_edited_result_is_the_users(commands):
    edited = Path("fitted/mean.csv").read_text().replace("0", "1")
    Path("fitted/mean.csv").write_text(edited)
    assert "was changed after bfda wrote it" in refusal(*commands["fit"], "-o", "fitted")
    bfda(*commands["fit"], "-o", "fitted", "--write", "none")
    assert Path("fitted/mean.csv").read_text() == edited
    assert not Path("fitted/curves.csv").exists()


def test_an_input_is_kept_even_if_we_wrote_it(commands, small):
    shutil.copy(small / "data.csv", "scores.csv")
    assert "overwrite an input" in refusal("fpca", "fitted", "scores.csv", "-o", ".")
    assert "overwrite an input" in refusal("fit", "fitted/fitted.csv", "-o", "fitted")


@pytest.mark.parametrize(("first", "second"), [("classify", "fit"), ("regress", "fit"), ("fit", "classify")])
def test_a_fit_and_a_model_do_not_share_a_folder(commands, first, second):
    bfda(*commands[first], "-o", "out")
    before = contents("out", without=())
    assert "out holds a" in refusal(*commands[second], "-o", "out")
    assert contents("out", without=()) == before


def test_results_with_names_of_their_own_share_a_folder(commands):
    for command in ["simulate", "fit", "fpca", "fit", "simulate"]:
        bfda(*commands[command], "-o", "out")
    assert {"data.csv", "fit.nc", "scores.csv"} <= contents("out").keys()
    bfda(*commands["classify"], "-o", "model")
    bfda(*commands["regress"], "-o", "model")
    assert not Path("model/classes.csv").exists()


def test_a_single_file_replaces_only_one_of_its_kind(commands):
    Path("p.csv").touch()
    bfda("predict", "fitted", "-o", "p.csv")
    bfda("predict", "fitted", "-o", "p.csv", "--grid", 3)
    Path("p.csv").write_text(MINE)
    assert "p.csv was changed" in refusal("predict", "fitted", "-o", "p.csv")
    forget(".")
    assert "p.csv is not a file" in refusal("predict", "fitted", "-o", "p.csv")
    assert "another --json" in refusal("bench", "--json", "p.csv")
    assert "fit.nc" in refusal("predict", "fitted", "-o", "fitted/fit.nc")
    bfda("predict", "fitted", "-o", "fitted/curves.csv", "--grid", 3)
    bfda(*commands["fit"], "-o", "fitted")


def test_an_edited_prediction_is_the_users(commands):
    bfda("predict", "fitted", "-o", "p.csv")
    for file in [Path("p.csv"), Path("fitted/curves.csv")]:
        file.write_text(edited := file.read_text() + "checked by me\n")
        assert "was changed after bfda wrote it" in refusal("predict", "fitted", "-o", file)
        assert file.read_text() == edited
    Path("p.csv").rename("final.csv")
    os.utime("final.csv", (time.time() + 2,) * 2)
    assert "final.csv is not a file" in refusal("predict", "fitted", "-o", "final.csv")


def test_a_prediction_under_a_name_of_the_fits_is_ours(commands):
    bfda(*commands["fit"], "-o", "bare", "--write", "none")
    bfda("predict", "bare", "-o", "bare/curves.csv")
    bfda(*commands["fit"], "-o", "bare")
    bfda("predict", "bare", "-o", "bare/curves.csv", "--grid", 3)


def test_python_keeps_a_users_file_too(package, small):
    Path("mean.csv").write_text(MINE)
    with pytest.raises(ValueError, match=r"mean\.csv is not a file"):
        package.fit(small / "data.csv", method="css").save(".")
    assert Path("mean.csv").read_text() == MINE


@pytest.mark.parametrize("seed", [1, 2])
def test_a_run_that_is_stopped_at_once_keeps_an_earlier_checkpoint(seed):
    bfda("simulate", "-o", "sim", "--design", "random", "-n", 150, "-p", 10)
    command = [PROGRAM, "fit", "sim/data.csv", *map(str, LONG), "-o", "out"]
    stop_after_checkpoint(command, signal.SIGINT)
    good = Path("out/checkpoint.nc").read_bytes()
    with subprocess.Popen([*command, "--seed", str(seed)], stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr.readline().startswith("Read ")
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
    assert Path("out/checkpoint.nc").read_bytes() == good


@pytest.fixture(scope="module")
def with_flock(tmp_path_factory):
    """Environments in which flock always succeeds, as between machines, or always fails, as without a lock service."""
    folder = tmp_path_factory.mktemp("flock")

    def environment(name, body):
        (folder / f"{name}.c").write_text(f"#include <errno.h>\nint flock(int file, int how) {{ {body} }}\n")
        subprocess.run(["cc", "-shared", "-fPIC", f"{name}.c", "-o", f"{name}.so"], cwd=folder, check=True)
        return {"LD_PRELOAD": str(folder / f"{name}.so"), "ASAN_OPTIONS": "verify_asan_link_order=0:detect_leaks=0"}

    return {"local": environment("local", "return 0;"), "none": environment("none", "errno = ENOLCK; return -1;")}


def test_a_file_system_without_locks_serves(small, with_flock):
    environment = os.environ | with_flock["none"]
    bfda("fit", small / "data.csv", "-o", "out", *QUICK, "--checkpoint-every", 1e-6, env=environment)
    bfda("predict", "out", "-o", "without.csv", env=environment)
    bfda("predict", "out", "-o", "with.csv")
    assert Path("without.csv").read_text() == Path("with.csv").read_text() == Path("out/curves.csv").read_text()
    bfda("fit", small / "data.csv", "-o", "out", *QUICK)


def test_ranks_keep_each_others_files_where_locks_are_local(with_flock):
    bfda("simulate", "-o", "sim", "-n", 300, "-p", 10)
    through = ["env", *(f"{name}={value}" for name, value in with_flock["local"].items())]
    done = mpi(3, "fit", "sim/data.csv", *QUICK, "-o", "out", through=through)
    assert done.returncode == 0, done.stderr
    assert len(table("out/fitted.csv")) == 3000


def test_only_the_scratch_folders_of_ended_runs_are_removed(with_flock):
    with subprocess.Popen(["true"]) as ended:
        pass
    here = socket.gethostname()
    owners = {"ended": f"{ended.pid} {here}", "live": f"{os.getpid()} {here}", "remote": f"{ended.pid} elsewhere"}
    for name, owner in (owners | {"old": owners["remote"], "locked": owners["ended"]}).items():
        Path(f"out/.bfda-partial-{name}").mkdir(parents=True)
        Path(f"out/.bfda-partial-{name}/.bfda-owner").write_text(owner)
    for path in ["out/.bfda-partial-old/.bfda-owner", "out/.bfda-partial-old"]:
        os.utime(path, (time.time() - 2e5,) * 2)

    def left():
        return {folder.name.split("-")[-1] for folder in Path("out").glob(".bfda-partial-*")}

    with Path("out/.bfda-partial-locked/.bfda-owner").open("r+") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        bfda("simulate", "-o", "out")
    assert left() == {"live", "remote", "locked"}
    bfda("simulate", "-o", "out", env=os.environ | with_flock["local"])
    assert left() == {"live", "remote"}


@pytest.mark.parametrize("redirection", ["2>&-", "2>/dev/full", ">&- 2>&-", ">/dev/full 2>&1", "2>&1 | true"])
def test_messages_that_cannot_be_shown_do_not_cost_the_results(small, redirection):
    command = [PROGRAM, "fit", small / "data.csv", *map(str, QUICK)]
    subprocess.run(["bash", "-o", "pipefail", "-c", f'"$@" -o out {redirection}', "-", *command], check=True)
    bfda(*command[1:], "-o", "shown")
    assert contents("out") == contents("shown")
