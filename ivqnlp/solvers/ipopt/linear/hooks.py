"""The only place that changes Ipopt's process-wide state.

Ipopt's C++ interface lets a program supply the functions behind its "ma27" and "pardiso" solvers. ctypes
can do that with no compiler. A hook is held only while one of our solves runs.
"""

import contextlib
import ctypes
import functools
import sys
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.solvers.ipopt.library import ipopt_symbol, ipopt_version

# Our routines follow the way this series of Ipopt calls them. If an argument's type changes, so does the
# mangled name of the hook, which is then not found.
_SERIES = (3, 14)
# One type for arrays of any length: ctypes makes a class for each length, which is slow.
_Memory: Any = ctypes.c_char * (sys.maxsize // 2)


class Hook:
    """One `SetFunctions` of Ipopt. Solves that want the same functions share it; others wait their turn."""

    def __init__(self, *symbols: str) -> None:
        self._symbols = symbols
        self._changed = threading.Condition()
        self._holders: list[int] = []
        self._functions: tuple[Any, ...] = ()

    def obstacle(self) -> str | None:
        """Why this Ipopt cannot be hooked, if so."""
        version = ipopt_version()
        if version[:2] != _SERIES:
            return f"it needs Ipopt 3.14, and this is {'.'.join(map(str, version))}"
        if self._setter() is None:
            return "this build of Ipopt does not export its solver hooks, as on Windows"
        return None

    @contextlib.contextmanager
    def holding(self, *functions: Any) -> Iterator[None]:
        """Keep `functions` in the hook. With none, keep it empty, so that Ipopt's own are used."""
        with self._changed:
            if self._functions != functions and threading.get_ident() in self._holders:
                raise RuntimeError(
                    "A solve inside a solve cannot change the functions behind a linear solver."
                )
            self._changed.wait_for(lambda: not self._holders or self._functions == functions)
            if functions:
                self._set(*functions)
            self._functions = functions
            self._holders.append(threading.get_ident())
        try:
            yield
        finally:
            with self._changed:
                self._holders.remove(threading.get_ident())
                if functions and not self._holders:
                    self._set(None, None, None, None)
                self._changed.notify_all()

    def _setter(self) -> Any:
        return next(filter(None, map(ipopt_symbol, self._symbols)), None)

    def _set(self, *arguments: Any) -> None:
        setter = self._setter()
        setter.restype = None
        setter(*arguments)


_MA27 = (
    "_ZN5Ipopt20Ma27TSolverInterface12SetFunctionsEPFvPiS1_PKiS3_S1_S1_S1_S1_S1_S1_S1_PdS1_S4_EPFvS1_S1_S3_S3_"
    "S4_S1_S1_S1_S1_S1_S1_S1_S1_S4_S1_EPFvS1_S4_S1_S1_S1_S4_S1_S4_S1_S1_S1_{}_EPFvS1_S4_E"
)
# The type of ma27c's last argument changed within the series.
MA27 = Hook(_MA27.format("S4"), _MA27.format("S1"))
PARDISO = Hook(
    "_ZN5Ipopt22PardisoSolverInterface12SetFunctionsEPFvPvPKiS3_PiPdS4_EPFvPS1_S3_S3_S3_S3_S3_PKdS3_S3_S3_S3_"
    "S4_S3_S5_S5_S4_S5_EbPFvS3_S3_S3_SA_S4_S4_S5_S4_S5_S4_iE"
)


def routine(function: Any) -> Any:
    """Wrap `function` as a C function whose arguments are all pointers, which it gets as addresses.

    Keep a reference to the result for as long as Ipopt may call it.
    """
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * function.__code__.co_argcount)(function)


@functools.lru_cache(maxsize=256)  # Ipopt keeps passing the same few addresses
def ints(address: int, count: int = 1) -> Ints:
    """A view of Ipopt's memory, good until the call that gave the address returns."""
    return np.frombuffer(_Memory.from_address(address or 0), np.int32, count)


@functools.lru_cache(maxsize=256)
def doubles(address: int, count: int = 1) -> Floats:
    return np.frombuffer(_Memory.from_address(address or 0), np.float64, count)
