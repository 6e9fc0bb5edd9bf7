"""Run the `ivqnlp` command, installing it first if need be. With no arguments, plan the example home."""

import sys

from environment import ROOT, run_module

EXAMPLE = ["solve", str(ROOT / "data" / "home.toml"), "--out", "out"]

if __name__ == "__main__":
    sys.exit(run_module("ivqnlp", sys.argv[1:] or EXAMPLE))
