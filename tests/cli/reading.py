"""A small table, and what the program makes of a file."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
from program import bfda, summary, table

TIMES = [0.5, 1.25, 2.0, 3.5, 4.75]
WIDE = pd.DataFrame(np.round(np.random.default_rng(1).normal(5, 2, (4, 5)), 2), index=list("abcd"), columns=TIMES)
LONG = WIDE.rename_axis(index="curve", columns="t").stack().rename("y").reset_index()
NUMBERED = LONG.replace({"curve": dict(zip("abcd", "1234", strict=True))})
CLEAN = LONG.to_csv(index=False)


def read(content, *flags, name="data.txt", **options):
    """What the program understood, as its fitted.csv echoes it."""
    if content is not None:
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    bfda("fit", name, "-o", "out", "--method", "css", "--write", "csv", "--grid", 2, *flags, **options)
    return table("out/fitted.csv")[["curve", "t", "y"]]


def assert_reads(expected, *arguments, **options):
    pd.testing.assert_frame_equal(read(*arguments, **options), expected.reset_index(drop=True), check_dtype=False)


def warned():
    return "\n".join(summary("out")["warnings"])


def advice():
    """The flag and its value with which the last fit's one such warning ends."""
    (words,) = re.findall(r"give (--[a-z]+ .*)", warned())
    return shlex.split(words)
