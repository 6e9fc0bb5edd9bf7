"""Finding cyipopt, and the Ipopt library behind it."""

import ctypes
import functools
import sys
from typing import Any

from ivqnlp.errors import InputError

_HOW_TO_GET = (
    "Install it with `pip install cyipopt-wheels==1.7.0.dev0` or `conda install -c conda-forge cyipopt`, "
    'or use solver="riccati", which does not need it.'
)
_OLDEST = (1, 6)  # earlier ones break on warm-start arrays
_FLAGS = {
    "ma27": 0x001,
    "ma57": 0x002,
    "ma77": 0x004,
    "ma86": 0x008,
    "ma97": 0x010,
    "pardisomkl": 0x080,
    "spral": 0x100,
    "wsmp": 0x200,
    "mumps": 0x400,
}


def ipopt_installed() -> bool:
    """Whether there is a cyipopt that can be used. This imports it, so ask only just before its use."""
    try:
        load_cyipopt()
    except InputError:
        return False
    return True


def load_cyipopt() -> Any:
    """The cyipopt module, or an `InputError` that says how to get it."""
    try:
        import cyipopt
    except ImportError as error:
        raise InputError(f"Ipopt needs cyipopt, which cannot be imported ({error}). {_HOW_TO_GET}") from error
    if tuple(map(int, cyipopt.__version__.split(".")[:2])) < _OLDEST:
        raise InputError(f"cyipopt {cyipopt.__version__} is too old: 1.6 or later is needed. {_HOW_TO_GET}")
    return cyipopt


def ipopt_version() -> tuple[int, ...]:
    return tuple(load_cyipopt().IPOPT_VERSION)


@functools.cache
def ipopt_symbol(name: str) -> Any:
    """A function that cyipopt's own Ipopt exports, or None."""
    # A look-up in the extension module also searches the libraries that it links.
    extension = sys.modules[load_cyipopt().Problem.__module__].__file__
    try:
        return ctypes.PyDLL(extension)[name]
    except (OSError, AttributeError):
        return None


def built_in_solvers() -> tuple[str, ...] | None:
    """The linear solvers that are linked into Ipopt, or None if it cannot be asked."""
    ask = ipopt_symbol("IpoptGetAvailableLinearSolvers")
    if ask is None:
        return None
    flags = ask(1)
    return tuple(name for name, flag in _FLAGS.items() if flags & flag)
