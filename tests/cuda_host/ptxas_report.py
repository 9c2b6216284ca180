"""Prints what ptxas said of the fused kernels, and fails if one at K = 20 in single precision uses local memory."""

import re
import sys
from pathlib import Path

ENTRY = re.compile(
    r"Compiling entry function '\S*fused_draw_kernelI([fd])Li(\d+)E\S*' for '(sm_\d+)'.*?"
    r"(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill loads.*?Used (\d+) registers",
    re.DOTALL,
)

checked = 0
for real, rank, card, stack, stores, loads, registers in sorted(ENTRY.findall(Path(sys.argv[1]).read_text())):
    precision = {"f": "float", "d": "double"}[real]
    print(f"{card} {precision} K={rank}: {registers} registers, stack {stack} B, spills {stores} + {loads} B")
    if (precision, rank) == ("float", "20"):
        checked += 1
        assert (stack, stores, loads) == ("0", "0", "0"), "the kernel uses local memory"
assert checked > 0, "the report has no such kernel"
