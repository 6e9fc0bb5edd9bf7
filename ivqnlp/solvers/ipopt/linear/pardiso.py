"""Intel MKL's PARDISO behind Ipopt's interface to Panua's, whose arguments and settings differ a little."""

import ctypes
import ctypes.util
import functools
import importlib.metadata
import os
import re
import sys
from pathlib import Path
from typing import Any, ClassVar

from ivqnlp.solvers.ipopt.linear.hooked import HookedSolver
from ivqnlp.solvers.ipopt.linear.hooks import PARDISO, ints, routine
from ivqnlp.solvers.ipopt.options import Options

_RUNTIME = re.compile(r"libmkl_rt(\.so[.\d]*|[.\d]*\.dylib)")
_LP64 = 0  # MKL's code for 32-bit integers, which Ipopt passes
_ANALYSIS = 11
_FATAL = -1
# Ipopt fills IPARM for Panua's PARDISO. MKL reads these entries differently, so we overwrite them.
_MKL_SETTINGS = {
    2: 0,  # reserved
    10: 1,  # scaling
    12: 1,  # weighted matching
    20: 1,  # 1×1 and 2×2 Bunch-Kaufman pivots
    23: 0,  # the classic factorisation, the only one that works with matching
    24: 0,
    29: 0,  # an output
}


@functools.cache
def load_mkl() -> Any:
    """MKL's runtime library from pip, conda or the system, or None."""
    if "ILP64" in os.environ.get("MKL_INTERFACE_LAYER", "").upper():
        return None
    try:
        files = [Path(str(file.locate())) for file in importlib.metadata.files("mkl") or ()]
    except importlib.metadata.PackageNotFoundError:
        files = []
    files += Path(sys.prefix, "lib").glob("libmkl_rt*")
    found = [str(file) for file in files if _RUNTIME.fullmatch(file.name)]
    for name in found or filter(None, [ctypes.util.find_library("mkl_rt")]):
        try:
            library = ctypes.CDLL(name)
        except OSError:
            continue
        if library.MKL_Set_Interface_Layer(_LP64) == _LP64:
            library.pardisoinit.argtypes = [ctypes.c_void_p] * 3
            library.pardiso.argtypes = [ctypes.c_void_p] * 16
            return library
    return None


def _initialise(handle: int, kind: int, _solver: int, iparm: int, _dparm: int, error: int) -> None:
    ints(error)[0] = 0 if Pardiso.current().attempt(load_mkl().pardisoinit, handle, kind, iparm) else _FATAL


# fmt: off
def _pardiso(handle: int, maxfct: int, mnum: int, kind: int, phase: int, n: int, a: int, ia: int, ja: int,
             perm: int, nrhs: int, iparm: int, msglvl: int, b: int, x: int, error: int, _dparm: int) -> None:
    if ints(phase)[0] == _ANALYSIS:
        for place, value in _MKL_SETTINGS.items():
            ints(iparm, 64)[place] = value
    arguments = handle, maxfct, mnum, kind, phase, n, a, ia, ja, perm, nrhs, iparm, msglvl, b, x, error
    if not Pardiso.current().attempt(_on_one_thread, *arguments):
        ints(error)[0] = _FATAL
# fmt: on


def _on_one_thread(*arguments: int) -> None:
    """More threads gain nothing on a chain, and would make results differ from run to run."""
    mkl = load_mkl()
    before = mkl.MKL_Set_Num_Threads_Local(1)
    try:
        mkl.pardiso(*arguments)
    finally:
        mkl.MKL_Set_Num_Threads_Local(before)


class Pardiso(HookedSolver):
    hook = PARDISO
    routines = (routine(_initialise), routine(_pardiso), False, None)
    options: ClassVar[Options] = {
        "linear_solver": "pardiso",
        "pardiso_order": "amd",
        "pardiso_redo_symbolic_fact_only_if_inertia_wrong": "yes",
    }

    def obstacle(self) -> str | None:
        why = super().obstacle()
        if why is None and load_mkl() is None:
            return 'it needs Intel MKL with 32-bit integers; install it with `pip install "ivqnlp[pardiso]"`'
        return why
