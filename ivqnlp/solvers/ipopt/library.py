"""Finding cyipopt, and the Ipopt library behind it."""

import ctypes
import functools
import importlib.metadata
import importlib.util
import itertools
import re
import sys
import warnings
from pathlib import Path
from typing import Any

from ivqnlp.errors import InputError

_HOW_TO_GET = (
    "Install it with `pip install cyipopt-wheels==1.7.0.dev0` or `conda install -c conda-forge cyipopt`, "
    'or use solver="riccati", which does not need it.'
)
_HOW_TO_REPAIR = (
    "Run `pip uninstall cyipopt cyipopt-wheels`, and then install one of the two again (with conda: "
    "`conda install --force-reinstall -c conda-forge cyipopt`)."
)
_DISTRIBUTIONS = ("cyipopt", "cyipopt-wheels")
_OLDEST = (1, 6)  # Earlier versions of cyipopt break on the arrays of a warm start.
_SINCE_3_14 = "IpoptGetAvailableLinearSolvers"
# The bit of each solver in the answer of that function.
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


class _AbsentError(InputError):
    """There is no cyipopt at all, as is usual on some platforms."""


def ipopt_installed() -> bool:
    """Whether there is a cyipopt that can be used. This loads Ipopt, so ask only just before its use.

    One that is installed and cannot be used draws a warning, since its owner expects it to be used.
    """
    try:
        require_ipopt()
    except _AbsentError:
        return False
    except InputError as error:
        warnings.warn(f"Going on without Ipopt. {error}", RuntimeWarning, stacklevel=1)
        return False
    return True


def require_ipopt() -> None:
    if _without_import() is None:
        load_cyipopt()


def load_cyipopt() -> Any:
    """The cyipopt module, or an `InputError` that says how to get or repair it."""
    try:
        import cyipopt
    except Exception as error:  # A build for another NumPy or Ipopt can raise anything.
        if isinstance(error, ModuleNotFoundError) and error.name == "cyipopt":
            raise _AbsentError(f"Ipopt needs cyipopt, which is not installed. {_HOW_TO_GET}") from None
        raise _broken(f"importing it raises {error!r}") from error
    _check(cyipopt, getattr(cyipopt, "__version__", None))
    return cyipopt


@functools.cache
def _check(cyipopt: Any, version: Any) -> None:
    place = Path(getattr(cyipopt, "__file__", None) or next(iter(getattr(cyipopt, "__path__", ())), "?"))
    for name in ("__version__", "Problem", "IPOPT_VERSION"):
        if not hasattr(cyipopt, name):
            raise _broken(f"{place} has no {name}. If that is a file or folder of your own, rename it")
    if _is_too_old(version):
        raise InputError(f"cyipopt {version} is too old: 1.6 or later is needed. {_HOW_TO_REPAIR}")
    # Both distributions write the folder cyipopt/, and pip does not notice that one overwrites the other.
    folder = place.parent.parent
    if len(_distributions_in(folder)) > 1:
        warnings.warn(
            f"cyipopt and cyipopt-wheels are both installed in {folder}, where they overwrite each "
            f"other's files, so the Ipopt in use may not be the one you built. {_HOW_TO_REPAIR}",
            RuntimeWarning,
            stacklevel=1,
        )


def _is_too_old(version: Any) -> bool:
    return () < tuple(map(int, re.findall(r"\d+", str(version))[:2])) < _OLDEST


def _distributions_in(folder: Path) -> list[importlib.metadata.Distribution]:
    found = (importlib.metadata.distributions(name=name, path=[str(folder)]) for name in _DISTRIBUTIONS)
    return [each for distributions in found for each in itertools.islice(distributions, 1)]


def _without_import() -> ctypes.PyDLL | None:
    """cyipopt's extension as a plain library, which is all that our own linear solvers need of it.

    Importing cyipopt also imports `scipy.optimize`, which takes a third of the time to a first plan. This is
    None once that has happened, and for any installation that only the import can judge.
    """
    return None if "cyipopt" in sys.modules else _plain_library()


@functools.cache
def _plain_library() -> ctypes.PyDLL | None:
    package, extension = (
        getattr(importlib.util.find_spec(name), "origin", None) for name in ("cyipopt", "ipopt_wrapper")
    )
    if not (package and extension and Path(package).parent.parent == Path(extension).parent):
        return None
    distributions = _distributions_in(Path(extension).parent)
    if len(distributions) != 1 or _is_too_old(distributions[0].version):
        return None
    try:
        library = ctypes.PyDLL(extension)
    except OSError:
        return None
    # An Ipopt with MA27 built in has no room for our solver, and so needs cyipopt's Python anyway.
    return library if hasattr(library, _SINCE_3_14) and not library[_SINCE_3_14](1) & _FLAGS["ma27"] else None


def _broken(cause: str) -> InputError:
    return InputError(f'cyipopt is broken: {cause}. {_HOW_TO_REPAIR} solver="riccati" does not need it.')


def ipopt_version() -> tuple[int, ...]:
    if (library := _without_import()) is None:
        return tuple(load_cyipopt().IPOPT_VERSION)
    if not hasattr(library, "GetIpoptVersion"):  # That came within the series 3.14.
        return 3, 14
    numbers = [ctypes.c_int() for _ in range(3)]
    library.GetIpoptVersion(*map(ctypes.byref, numbers))
    return tuple(number.value for number in numbers)


@functools.cache
def ipopt_symbol(name: str) -> Any:
    """A function that cyipopt's own Ipopt exports, or None."""
    # A look-up in the extension module also searches the libraries that it links.
    try:
        library = _without_import() or ctypes.PyDLL(sys.modules[load_cyipopt().Problem.__module__].__file__)
        return library[name]
    except (OSError, AttributeError, KeyError):
        return None


def built_in_solvers() -> tuple[str, ...] | None:
    """The linear solvers that are linked into Ipopt, or None if it cannot be asked."""
    ask = ipopt_symbol(_SINCE_3_14)
    if ask is None:
        return None
    flags = ask(1)
    return tuple(name for name, flag in _FLAGS.items() if flags & flag)
