"""The plan of `solve` in one kernel call, for a case of a batch that needs no search and gets no note.

Python takes two fifths of such a day's `solve`, and under threads it holds the GIL for all that time.
"""

import functools
import math
import sys
from collections.abc import Mapping
from time import perf_counter
from typing import Any

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, zeros
from ivqnlp.model.forecast import Forecast, series_table
from ivqnlp.model.plausibility import warn_of_units
from ivqnlp.model.series import MIN_SOC
from ivqnlp.physics.scaled_site import MODELS, SCHEMES, ScaledSite, scale_site
from ivqnlp.planning.engine import KernelEngine
from ivqnlp.planning.local import local_outcome
from ivqnlp.planning.plan import Plan, Stats, assembled
from ivqnlp.planning.searching import wants_search
from ivqnlp.planning.settings import LOCAL
from ivqnlp.planning.solving import rows_a_step
from ivqnlp.planning.strategy import with_preference
from ivqnlp.program import index as ix
from ivqnlp.program.outputs import OUTPUTS
from ivqnlp.program.program import always_on, new_program
from ivqnlp.program.recovery import fastest
from ivqnlp.program.request import Request
from ivqnlp.program.start import cold_guess
from ivqnlp.program.task import CYCLIC, NO_PAST, check_formulation, request_of
from ivqnlp.program.tolerances import DEFAULT_TOL
from ivqnlp.solvers.riccati.driver import is_traced
from ivqnlp.solvers.status import Status

_COVERED = frozenset(
    ("site", "forecast", "initial_soc", "end", "model", "scheme", "solver", "search", "check")
)
_MOST_STEPS = 500  # Beyond this Python matters little, and has ways of its own to solve a horizon in parts.


def plain_plan(arguments: Mapping[str, Any]) -> Plan | None:
    """None leaves the case to `solve`, as does a case that turns out to have no plan."""
    began, site, forecast, given = perf_counter(), arguments["site"], arguments["forecast"], arguments.get
    if not (
        _COVERED.issuperset(arguments)
        and given("solver") == "riccati"
        and given("search", "auto") in ("auto", "local")
        and isinstance(given("check", True), bool)
        and isinstance(forecast, Forecast)
    ):
        return None
    end, model, scheme = given("end", CYCLIC), given("model", "ivq"), given("scheme", "safe")
    if model not in MODELS or scheme not in SCHEMES:
        return None
    check_formulation(site, end, model, scheme)
    soc = check.fraction("initial_soc", arguments["initial_soc"])
    scaled, series = scale_site(site, model, scheme), series_table(forecast)
    rules, (rows, steps) = scaled.rules, series.shape
    if rules.has_links or rules.can_sleep or rules.unserved_price or site.battery.pe_efficiency is not None:
        return None
    if rows > MIN_SOC or steps > _MOST_STEPS or is_traced():
        return None

    request, table, prepared = request_of(scaled, series, end, soc), zeros(OUTPUTS, steps + 1), perf_counter()
    ok, (cost, objective, violation, dual_residual), (iterations, variables, used) = _solved(
        scaled, series, request, table
    )
    if not ok:
        return None
    table.flags.writeable, ended = False, perf_counter()
    warn_of_units(site, forecast)
    stats = assembled(
        Stats,
        solver="riccati",
        iterations=iterations,
        variables=variables,
        constraints=rows_a_step(used) * steps,
        primal_residual=violation,
        dual_residual=dual_residual,
        seconds={"assembly": prepared - began, "riccati": ended - prepared, "total": perf_counter() - began},
    )
    return assembled(
        Plan,
        site=site,
        forecast=forecast,
        model=model,
        scheme=scheme,
        status=Status.SOLVED,
        stats=stats,
        cost=cost,
        objective=objective,
        _table=table,
        _iterate=None,
        _origin=(end, NO_PAST),
    )


@functools.partial(hot_kernel, nogil=True)
def _solved(
    scaled: ScaledSite, series: Floats, request: Request, table: Floats
) -> tuple[bool, tuple[float, float, float, float], tuple[int, int, int]]:
    program = new_program(scaled, series, request, None, fastest(), always_on())
    if program.recovery_steps or wants_search(program) or ix.uses(program.stages, ix.NEGATIVE_PRICES):
        return False, (0.0, 0.0, 0.0, 0.0), (0, 0, 0)
    engine: Any = KernelEngine(DEFAULT_TOL, LOCAL, math.inf, sys.maxsize, np.zeros(1, np.intp), None)
    found = with_preference(engine, program, local_outcome(engine, program, cold_guess())).solution
    for row in range(len(found.table)):
        for edge in range(table.shape[1]):
            table[row, edge] = found.table[row, edge]
    figures = found.cost, found.objective, found.violation, found.dual_residual
    return found.ok, figures, (engine.iterations[0], found.summary.variables, found.program.stages.used)
