import os
from pathlib import Path

import pytest
from program import bfda


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def reference():
    folder = os.environ.get("BFDA_REFERENCE_DATA")
    if not folder:
        pytest.skip("BFDA_REFERENCE_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """A folder with twelve sparse curves and their truth."""
    folder = tmp_path_factory.mktemp("small")
    bfda("simulate", "-o", folder, "--design", "sparse", "-n", 12, "-p", 15)
    return folder


@pytest.fixture
def package():
    return pytest.importorskip("bfda", reason="the Python module was not built", exc_type=ImportError)
