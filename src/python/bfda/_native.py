"""Loads the compiled library, and says what to install if the system lacks one that it needs."""

import importlib
from pathlib import Path
from typing import Any

try:
    core: Any = importlib.import_module("._core", __package__)
except ImportError as error:
    if "shared object" not in str(error):
        raise
    packages = (Path(__file__).parent / "system-packages.txt").read_text().strip()
    raise ImportError(
        f"bfda needs a system library that is missing ({error}). On Debian or Ubuntu, run:\n"
        f"  sudo apt-get install libgomp1 {packages}"
    ) from None


def configured(options: Any, values: dict[str, Any]) -> Any:
    """Sets the fields of one of the library's option structures. None leaves the default."""
    for name, value in values.items():
        if not hasattr(options, name):
            raise TypeError(f"there is no option {name!r}")
        try:
            if value is not None:
                setattr(options, name, value)
        except TypeError:
            raise ValueError(f"{name} cannot be {value!r}") from None
    return options
