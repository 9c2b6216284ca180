"""The manual's commands and code run as shown, and the folders depend on each other as it says."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from program import MPI_SETTINGS, PROGRAM, ROOT, bfda, commands, flags_in

LAYERS = [
    "common",
    "reference",
    "cpu",
    "cuda",
    "core",
    "basis",
    "data",
    "model",
    "condition",
    "selection",
    "sampler",
    "posterior",
    "analysis",
    "simulate",
    "migrations",
    "io",
    "report",
    "api",
    "cli",
    "python",
    "r",
]


PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*/README.md")]
RUNNERS = {
    "sh": ["bash", "-ec"],
    "python": [sys.executable, "-c"],
    "r": ["Rscript", "-e"],
    "matlab": ["octave", "--no-gui", "--norc", "--eval"],
}
INSTALLS = ("./build.sh", "R CMD", "Rscript -e 'remotes", "cmake", "cpack", "smooth/")


def blocks_of(page):
    blocks = re.findall(r"```(\w*)\n(.*?)```", page.read_text(), re.DOTALL)
    return [block for block in blocks if block[0] not in ("mermaid", "cpp")]


@pytest.mark.parametrize("page", filter(blocks_of, PAGES), ids=lambda page: str(page.relative_to(ROOT)))
def test_a_page_runs(page):
    for name in ("examples", "src"):
        Path(name).symlink_to(ROOT / name)
    Path("build").symlink_to(Path(PROGRAM).parent)
    Path("data.csv").symlink_to(ROOT / "examples/sea-temperature/data.csv")
    environment = os.environ | MPI_SETTINGS | {"PATH": f"{Path(PROGRAM).parent}:{os.environ['PATH']}"}
    continuous = (ROOT / ".ci/run").read_text() + (ROOT / ".ci/packages").read_text()
    for language, code in blocks_of(page):
        for line in code.splitlines():
            if line.startswith(INSTALLS):
                assert line.partition("  #")[0].strip() in continuous, "CI must run what installs or builds"
                code = code.replace(line, "")
        subprocess.run([*RUNNERS[language], code], env=environment, check=True)


def test_the_examples_in_cpp_are_those_that_the_unit_tests_run():
    examples = [code for page in PAGES for code in re.findall(r"```cpp\n(.*?)```", page.read_text(), re.DOTALL)]
    assert examples
    assert [code for code in examples if code not in (ROOT / "tests/unit/posterior_test.cpp").read_text()] == []


def test_the_manual_names_only_flags_that_exist():
    known = "".join(bfda(command, "--help").stdout for command in commands())
    known += "".join(file.read_text() for file in ROOT.glob("bench/*.py") if file.stem in ("speed", "accuracy", "zoo"))
    for page in PAGES:
        prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
        assert set(flags_in(prose)) <= set(flags_in(known)), page.name


def test_the_page_on_warnings_quotes_the_program():
    sources = "".join(file.read_text() for file in [*ROOT.glob("src/*/**/*.[ch]pp"), *ROOT.glob("src/r/R/*")])
    messages = re.sub(r'"\s+"', "", sources)
    quotes = re.findall(r"(?m)^\| (?!The warning says|---)(.*?) \|", (ROOT / "docs/warnings.md").read_text())
    assert len(quotes) > 40
    assert [quote for quote in quotes if quote.replace("`", "") not in messages] == []


def test_the_papers_table_is_reproduced():
    printed = subprocess.check_output([sys.executable, ROOT / "examples/paper/table1.py"], text=True)
    pairs = re.findall(r"([\d.]+) \(paper: ([\d.]+)\)", printed)[:4]
    assert [float(ours) <= float(theirs) for ours, theirs in pairs] == [True] * 4


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
            file = page.parent / target if target else page
            assert file.exists(), f"{page.name}: {target}"
            headings = re.findall(r"(?m)^#+ (.*)", file.read_text()) if anchor else [""]
            anchors = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
            assert anchor in anchors, f"{page.name}: {target}#{anchor}"


def test_folders_include_only_what_is_upstream():
    for file in [*ROOT.glob("src/*/**/*.[ch]pp"), *ROOT.glob("kernels/*/*.*")]:
        own = LAYERS.index(file.relative_to(ROOT).parts[1])
        for folder in re.findall(r'#include "(\w+)/', file.read_text()):
            assert LAYERS.index(folder) <= own, f"{file.name} includes {folder}"


@pytest.mark.parametrize(
    ("pattern", "doors"),
    [
        (r"FitOptions", ("src/api/", "src/cli/", "src/python/", "src/r/")),
        (r'cpu::|#include "(cpu|reference)/', ("src/core/dense.hpp", "src/sampler/processor.hpp", "kernels/")),
        (r"MPI_|world\.(sum|gather)", ("src/core/processes.hpp", "src/cli/mpi_main.cpp")),
        (r"[!=]= CovarianceModel::", ("kernels/common/covariance_priors.hpp",)),
    ],
)
def test_some_things_are_known_in_one_place_only(pattern, doors):
    files = [*ROOT.glob("src/*/**/*.[ch]pp"), *ROOT.glob("kernels/*/*.*")]
    users = [str(file.relative_to(ROOT)) for file in files if re.search(pattern, file.read_text())]
    assert users
    assert [name for name in users if not name.startswith(doors)] == []
