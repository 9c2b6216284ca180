"""The `bfda` command."""

import os
import sys
from pathlib import Path


def main() -> None:
    program = Path(__file__).parent / "bfda"
    os.execv(program, ["bfda", *sys.argv[1:]])


if __name__ == "__main__":
    main()
