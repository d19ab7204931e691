#!/usr/bin/env python3
"""briljit-bench, for this checkout's build."""

import sys

sys.dont_write_bytecode = True

from harness.command import main  # noqa: E402
from harness.programs import BUILD  # noqa: E402

if __name__ == "__main__":
    sys.exit(main(BUILD / "briljit", BUILD / "bench"))
