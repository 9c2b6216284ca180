"""Prints what ptxas said of the kernels in single precision, and fails if one uses local memory."""

import re
import subprocess
import sys
from pathlib import Path

ENTRY = re.compile(
    r"Compiling entry function '(\S+)' for '(sm_\d+)'.*?"
    r"(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill loads.*?Used (\d+) registers",
    re.DOTALL,
)
EXPECTED = {"fused_draw", "fused_value", "warp_draw", "warp_value", "warp_gradient", "scatter", "add_normals"}
EXPECTED |= {"subwarp_draw", "subwarp_value", "subwarp_gradient", "moments", "fit_test", "block_terms", "member"}

entries = [entry for file in sorted(Path(sys.argv[1]).glob("*.txt")) for entry in ENTRY.findall(file.read_text())]
names = subprocess.check_output(["c++filt", *(entry[0] for entry in entries)], text=True).splitlines()
seen, faulty = set(), []
for name, (_, card, stack, stores, loads, registers) in zip(names, entries, strict=True):
    kernel = re.search(r"(\w+)_kernel(<[^(]*>)?", name)
    if "<float" not in name and "fused_value" not in name:
        continue
    seen.add(kernel[1])
    print(f"{card} {kernel[0]}: {registers} registers, stack {stack} B, spills {stores} + {loads} B")
    if (stack, stores, loads) != ("0", "0", "0"):
        faulty.append(f"{card} {name}")
assert not faulty, faulty
assert seen >= EXPECTED, EXPECTED - seen
