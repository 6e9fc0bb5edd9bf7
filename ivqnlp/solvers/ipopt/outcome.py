"""How a call of Ipopt ended, in words that name the cause and what can help."""

import re
from typing import NamedTuple

from ivqnlp.solvers.ipopt.options import Options
from ivqnlp.solvers.status import Status

# Ipopt's return codes, from IpReturnCodes_inc.h.
INVALID_OPTION = -12
OUT_OF_MEMORY = -102
_STATUSES = {
    0: Status.SOLVED,
    1: Status.SOLVED,  # Ipopt calls this "acceptable", and our options make it nearly as strict.
    6: Status.SOLVED,  # A feasible point is the solution where there are as many equalities as variables.
    2: Status.INFEASIBLE,
}
_MESSAGES = {
    0: "Ipopt converged.",
    1: "Ipopt converged to its acceptable tolerances.",
    2: "Ipopt came to a point that breaks a constraint, and that no small move improves.",
    3: "Ipopt's steps became too small to make progress.",
    4: "Ipopt's iterates diverged.",
    6: "Ipopt found a feasible point.",
    -2: "Ipopt's restoration phase failed.",
    -3: "Ipopt could not compute a step.",
    -10: "Ipopt has more equalities than free variables.",
    -11: "Ipopt refuses the problem's sizes or bounds.",
    INVALID_OPTION: "Ipopt refuses an option.",
    -13: "Ipopt was given NaN or infinity by a function or its derivative.",
}
_LIMITS = {
    -1: (Status.ITERATION_LIMIT, "max_iter", ""),
    -4: (Status.TIME_LIMIT, "max_cpu_time", " s"),
    -5: (Status.TIME_LIMIT, "max_wall_time", " s"),
}
# When MUMPS cannot allocate, Ipopt returns the code of a numerical failure, and only its report has the
# cause. MUMPS's errors -5, -7 and -13 are failed allocations.
_MUMPS_LACKS_MEMORY = re.compile(r"(INFO\(1\) ?= ?|Error=)-(5|7|13)\b|not able to obtain enough memory")
_FEWER_STEPS = "plan fewer steps, by making them longer or the horizon shorter"


class Outcome(NamedTuple):
    status: Status
    code: int
    message: str
    advice: str = ""


def explain(
    code: int, options: Options, *, timed_out: bool, failure: Exception | None, report: str
) -> Outcome:
    """Interpret Ipopt's `code`.

    `timed_out` says that our own deadline had passed, `failure` is what our linear solver raised, and
    `report` is what Ipopt wrote.
    """
    status = _STATUSES.get(code, Status.FAILED)
    message = _MESSAGES.get(code, f"Ipopt ended with status {code}.")
    if status is Status.SOLVED:
        return Outcome(status, code, message)
    if _MUMPS_LACKS_MEMORY.search(report):
        return _out_of_memory("MUMPS, Ipopt's linear solver,")
    if isinstance(failure, MemoryError):
        return _out_of_memory("Ipopt's linear solver")
    if code == OUT_OF_MEMORY:
        return _out_of_memory("Ipopt")
    if code in _LIMITS:
        status, name, unit = _LIMITS[code]
        limit = f"{name} ({options[name]:.15g}{unit})" if name in options else name
        advice = f"Raise {name} in ipopt_options, or {_FEWER_STEPS}."
        return Outcome(status, code, f"Ipopt reached its {limit}.", advice)
    if timed_out:
        advice = f"Raise time_limit_s, or {_FEWER_STEPS}."
        return Outcome(Status.TIME_LIMIT, code, "Ipopt reached time_limit_s.", advice)
    if failure is not None:
        advice = 'Try linear_solver="mumps".'
        return Outcome(Status.FAILED, code, f"The linear solver raised {failure!r}.", advice)
    return Outcome(status, code, message)


def _out_of_memory(who: str) -> Outcome:
    advice = f'Use solver="riccati", which needs far less, or {_FEWER_STEPS}.'
    return Outcome(Status.FAILED, OUT_OF_MEMORY, f"{who} ran out of memory.", advice)
