"""What Numba's decorators are given as their `pipeline_class`."""

import contextlib
import gc
import logging
from collections.abc import Callable, Iterator
from typing import Any

import numba
from numba.core.compiler import Compiler
from numba.core.errors import NumbaError

# On a Numba that they have not been tested with, our passes might give wrong code rather than fail.
_NEWEST_TESTED = (0, 68)
_LOG = logging.getLogger("ivqnlp")


class Callee(Compiler):
    """Compiles by our passes. Once they have failed on this version of Numba, all goes by its own."""

    passes_fit = tuple(map(int, numba.__version__.split(".")[:2])) <= _NEWEST_TESTED
    for_python = False

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        with _without_collections():
            if Callee.passes_fit:
                try:
                    from ivqnlp._support.compiler import passes

                    return (passes.entry_point if self.for_python else passes.callee)(func, self.state)
                except (NumbaError, MemoryError):
                    raise
                except Exception:
                    Callee.passes_fit = False
                    _LOG.info("This Numba differs from those known, so compiling is slower.", exc_info=True)
            return super().compile_extra(func)


class EntryPoint(Callee):
    for_python = True


@contextlib.contextmanager
def _without_collections() -> Iterator[None]:
    """Python's search for cycles took a tenth of a compile, and most of what it looked at stays alive."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
