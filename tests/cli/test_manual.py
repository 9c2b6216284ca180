"""The manual's commands and code run as shown, and the folders depend on each other as it says."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from program import PROGRAM, ROOT

LAYERS = [
    "common",
    "reference",
    "cpu",
    "cuda",
    "core",
    "basis",
    "data",
    "noise",
    "prior",
    "statistics",
    "sampler",
    "posterior",
    "analysis",
    "simulate",
    "io",
    "report",
    "api",
    "cli",
    "python",
]


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "examples/sea-temperature/README.md"])
def test_a_page_runs(page):
    Path("examples").symlink_to(ROOT / "examples")
    Path("build").mkdir()
    Path("build/bfda").symlink_to(PROGRAM)
    Path("data.csv").symlink_to(ROOT / "examples/sea-temperature/data.csv")
    environment = os.environ | {"PATH": f"{Path(PROGRAM).parent}:{os.environ['PATH']}"}
    blocks = re.findall(r"```(sh|python)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert blocks
    for language, code in blocks:
        # .ci/run itself runs the build script and pip.
        code = re.sub(r"(?m)^(\./build\.sh|pip install).*$", "", code)
        subprocess.run(
            ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code], env=environment, check=True
        )


def test_the_papers_table_is_reproduced():
    printed = subprocess.check_output([sys.executable, ROOT / "examples/paper/table1.py"], text=True)
    pairs = re.findall(r"([\d.]+) \(paper: ([\d.]+)\)", printed)[:4]
    assert [float(ours) <= float(theirs) for ours, theirs in pairs] == [True] * 4


def test_links_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_folders_include_only_what_is_upstream():
    for file in [*ROOT.glob("src/*/**/*.[ch]pp"), *ROOT.glob("kernels/*/*.*")]:
        own = LAYERS.index(file.relative_to(ROOT).parts[1])
        for folder in re.findall(r'#include "(\w+)/', file.read_text()):
            assert LAYERS.index(folder) <= own, f"{file.name} includes {folder}"


@pytest.mark.parametrize(
    ("pattern", "doors"),
    [
        (r"FitOptions", ("src/api/", "src/cli/", "src/python/")),
        (r'cpu::|#include "(cpu|reference)/', ("src/core/dense.hpp", "src/sampler/processor.hpp", "kernels/")),
        (r"MPI_|world\.(sum|gather)", ("src/core/processes.hpp", "src/cli/mpi_main.cpp")),
        (r"[!=]= CovarianceModel::", ("kernels/common/laws.hpp",)),
    ],
)
def test_some_things_are_known_in_one_place_only(pattern, doors):
    files = [*ROOT.glob("src/*/**/*.[ch]pp"), *ROOT.glob("kernels/*/*.*")]
    users = [str(file.relative_to(ROOT)) for file in files if re.search(pattern, file.read_text())]
    assert users
    assert [name for name in users if not name.startswith(doors)] == []
