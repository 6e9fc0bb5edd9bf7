"""Run the tests, installing what they need first if need be. Arguments go to pytest."""

import os
import sys

from environment import ROOT, run_module

if __name__ == "__main__":
    os.chdir(ROOT)
    sys.exit(run_module("pytest", sys.argv[1:], "[dev,dask,docs]"))
