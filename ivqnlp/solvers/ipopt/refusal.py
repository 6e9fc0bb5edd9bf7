"""Ask the installed Ipopt whether it takes an option, and why not.

Ipopt prints its refusals, and it heeds `print_level` only once a solve has begun. So each option is tried on
a spare problem that has been through an empty solve, which silences it and sends its words to a file.
"""

import contextlib
import functools
import re
import tempfile
from pathlib import Path

from ivqnlp.errors import InputError
from ivqnlp.solvers.ipopt.library import ipopt_version, load_cyipopt
from ivqnlp.solvers.ipopt.linear.probe import LargestRectangle
from ivqnlp.solvers.ipopt.options import OPTIONS_PAGE, SAFEGUARDS, Options, Value, nearest_name, set_options

_LARGEST_INTEGER = 2**31 - 1
_REFUSAL = re.compile(r"(Tried to set Option|Setting): .*", re.DOTALL)
_WRONG_TYPE = "not of type"


def checked_options(options: Options) -> Options:
    """`options` in the types that Ipopt wants, or an `InputError` for the first that it refuses."""
    return {name: _accepted(name, value) for name, value in options.items()}


def linked_solvers() -> tuple[str, ...]:
    """The linear solvers that Ipopt calls built in when it refuses another; MUMPS if it does not tell."""
    listing = _refusal("linear_solver", "?") if ipopt_version() >= (3, 14) else None
    return tuple(re.findall(r"(\w+) \(use the", listing or "")) or ("mumps",)


def _accepted(name: str, value: Value) -> Value:
    reasons = []
    for form in _forms(value):
        reason = _refusal(name, form)
        if reason is None:
            return form
        reasons.append(reason)
    reason = min(reasons, key=lambda text: _WRONG_TYPE in text)
    nearest = nearest_name(name) if "not a valid option" in reason else None
    hint = f"Did you mean {nearest!r}?" if nearest else f"See {OPTIONS_PAGE}."
    if nearest == name:
        hint = f"Ipopt {'.'.join(map(str, ipopt_version()))} does not have it. Leave it out, or upgrade."
    raise InputError(f"Ipopt refuses ipopt_options[{name!r}] = {value!r}. {hint}\n{reason}".rstrip())


def _forms(value: Value) -> list[Value]:
    """A whole number is tried as both types: Ipopt refuses 1 for a real option and 1.0 for an integer."""
    if isinstance(value, str):
        return [value]
    fits = value == int(value) and abs(value) <= _LARGEST_INTEGER
    return [int(value), float(value)] if fits else [float(value)]


@functools.lru_cache(maxsize=256, typed=True)
def _refusal(name: str, value: Value) -> str | None:
    """None if Ipopt takes the option. Otherwise its words, which are empty if no folder could hold them."""
    with contextlib.ExitStack() as stack:
        report = ""
        with contextlib.suppress(OSError):
            folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            report = str(Path(folder, "report.txt"))
        if _takes(name, value, report):
            return None
        with contextlib.suppress(OSError):
            if found := _REFUSAL.search(Path(report).read_text("utf-8", "replace")):
                return " ".join(found[0].replace("###", "").split())
        return ""


def _takes(name: str, value: Value, report: str) -> bool:
    """No solve follows the option, so it cannot act."""
    problem = LargestRectangle()
    spare = load_cyipopt().Problem(2, 2, problem, problem.lb, problem.ub, problem.cl, problem.cu)
    with contextlib.closing(spare):
        # There is no custom linear solver, so this solve ends before any callback.
        empty_solve: Options = {"linear_solver": "custom", "output_file": report, "file_print_level": 3}
        set_options(spare, SAFEGUARDS | empty_solve)
        spare.solve(problem.x0)
        try:
            spare.add_option(name, value)
        except TypeError:
            return False
        return True
