"""`ivqnlp warmup`."""

import argparse
from time import perf_counter

from ivqnlp.compiling import warmup


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The compiled code is kept beside the package, or in NUMBA_CACHE_DIR if that is set."


def run(args: argparse.Namespace) -> int:
    began = perf_counter()
    warmup()
    print(f"The kernels are ready ({perf_counter() - began:.1f} s).")
    return 0
