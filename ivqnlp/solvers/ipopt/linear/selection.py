"""Which linear solvers work here, and which one "auto" takes."""

import ctypes
import functools
import sys
from typing import Any

from ivqnlp._support.validation import choice
from ivqnlp.errors import InputError
from ivqnlp.solvers.ipopt.library import built_in_solvers, load_cyipopt
from ivqnlp.solvers.ipopt.linear.hooked import HookedSolver
from ivqnlp.solvers.ipopt.linear.probe import proves_itself
from ivqnlp.solvers.ipopt.options import Options
from ivqnlp.solvers.ipopt.refusal import linked_solvers
from ivqnlp.solvers.ipopt.run import LinearSolver

# The routines that Ipopt loads from `hsllib`. We look for them first, as it crashes if MA97 lacks one.
_HSL_ROUTINES = {
    "ma27": ["ma27ad", "ma27bd", "ma27cd", "ma27id"],
    "ma57": ["ma57ad", "ma57bd", "ma57cd", "ma57ed", "ma57id"],
    "ma77": ["ma77_default_control_d", "ma77_finalise_d", "mc68_order_i"],
    "ma86": ["ma86_default_control_d", "ma86_finalise_d", "mc68_order_i"],
    "ma97": [
        f"ma97_{name}_d"
        for name in (
            "default_control",
            "analyse",
            "factor",
            "factor_solve",
            "solve",
            "finalise",
            "free_akeep",
        )
    ],
}
_DEFAULT_HSLLIB = "libhsl." + {"win32": "dll", "darwin": "dylib"}.get(sys.platform, "so")
SOLVERS = ("banded", "mumps", "pardiso", "pardisomkl", "spral", "wsmp", *_HSL_ROUTINES)
_FASTEST_FIRST = ("banded", "ma27", "ma57", "pardiso", "pardisomkl", "mumps", "spral", "ma97", "ma86", "wsmp")


def check_name(name: Any) -> str:
    """`name`, if it is a linear solver at all; it may still be missing here."""
    return choice("linear_solver", name, ("auto", *SOLVERS))


def create(name: str) -> LinearSolver:
    """The solver for one solve. Ours are imported late, so that only their users wait for them."""
    if name == "banded":
        from ivqnlp.solvers.ipopt.linear.banded import Banded

        return Banded(name)
    if name == "pardiso":
        from ivqnlp.solvers.ipopt.linear.pardiso import Pardiso

        return Pardiso(name)
    return LinearSolver(name)


def resolve(name: str, hsllib: str | None = None) -> str:
    """The working solver that `name` stands for, or an `InputError` that lists those that work."""
    if name == "auto":
        # Where MA27 is built in, the program's other Ipopt solves use it by default, and the hook of
        # "banded" would take their calls.
        skipped = "banded" if "ma27" in _built_in() else None
        for candidate in _FASTEST_FIRST:
            if candidate != skipped and obstacle(candidate, hsllib) is None:
                return candidate
        raise InputError('This Ipopt has no linear solver that works. Use solver="riccati".')
    why = obstacle(name, hsllib)
    if why is not None:
        others = ", ".join(map(repr, working(hsllib)))
        raise InputError(f"linear_solver {name!r} is not available: {why}. These work here: {others}.")
    return name


def working(hsllib: str | None = None) -> list[str]:
    return [name for name in SOLVERS if obstacle(name, hsllib) is None]


@functools.cache
def obstacle(name: str, hsllib: str | None = None) -> str | None:
    """Why a solver cannot be used and how to get it, or None once it has solved a tiny problem."""
    solver = create(name)
    why = _missing(solver, hsllib)
    if why is not None or name == "mumps":
        return why
    library: Options = (
        {"hsllib": hsllib} if hsllib and name in _HSL_ROUTINES and name not in _built_in() else {}
    )
    if proves_itself(solver, library):
        return None
    cause = f" ({solver.failure!r})" if solver.failure else ""
    hint = (
        "; set OMP_CANCELLATION=TRUE and OMP_PROC_BIND=TRUE before Python starts" if name == "spral" else ""
    )
    return f"it failed on a tiny test problem{cause}{hint}"


def _built_in() -> tuple[str, ...]:
    names = built_in_solvers()
    return linked_solvers() if names is None else names


def _missing(solver: LinearSolver, hsllib: str | None) -> str | None:
    if isinstance(solver, HookedSolver):
        return solver.obstacle()
    try:
        load_cyipopt()
    except InputError as error:  # Our own solvers can work where only cyipopt's Python is broken.
        return str(error)
    if solver.name in _built_in():
        return None
    if solver.name not in _HSL_ROUTINES:
        return "not built into this Ipopt; compile cyipopt against a build with more solvers"
    path = hsllib or _DEFAULT_HSLLIB
    mend = 'get Coin-HSL from https://licences.stfc.ac.uk and pass ipopt_options={"hsllib": PATH}'
    try:
        library = ctypes.CDLL(path)
    except OSError as error:
        return f"{path} cannot be loaded{f' ({error})' if hsllib else ''}; {mend}"
    for name in _HSL_ROUTINES[solver.name]:
        if not any(hasattr(library, spelling) for spelling in (name, f"{name}_", name.upper())):
            return f"{path} lacks {name}; {mend}"
    return None
