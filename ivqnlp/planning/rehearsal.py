"""A tiny solve that compiles, or loads from the cache, all that real ones can need."""

import functools
import math
from time import perf_counter
from typing import Any

from ivqnlp.feasibility.diagnosis import find_obstacle
from ivqnlp.model.battery import Battery
from ivqnlp.model.catalogue import cells, converters
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.site import Site
from ivqnlp.planning.fallback import fallback_plan
from ivqnlp.planning.plan import Plan
from ivqnlp.planning.settings import DEFAULT_TOL, Settings
from ivqnlp.planning.solving import plan_task
from ivqnlp.program.start import COLD
from ivqnlp.program.task import CYCLIC, new_task, renewed
from ivqnlp.solvers.ipopt.driver import ipopt_installed
from ivqnlp.solvers.riccati.driver import in_slices


def rehearse(settings: Settings) -> Plan:
    """Run a tiny case through all that a solve with these settings can come to, once for each process."""
    return _rehearsal(
        settings.solver, settings.linear_solver, settings.search, tuple(settings.ipopt_options.items())
    )


@functools.lru_cache(maxsize=16)
def _rehearsal(
    solver: str, linear_solver: str, search: str, ipopt_options: tuple[tuple[str, Any], ...]
) -> Plan:
    settings = Settings(solver, linear_solver, search, DEFAULT_TOL, math.inf, dict(ipopt_options))
    site = Site(Battery(cells.nissan_leaf_2013(), 96, 2, min_soc=0.2), converters.sunny_boy_storage(25))
    # It starts outside the limits and may sell for more than it buys, as each has a kernel of its own.
    task = new_task(site, Forecast(0.25, [1.0, 3.0], [2.0, 2.5]), 0.1, CYCLIC, "ivq", "safe")
    plan, _ = plan_task(task, settings, COLD, perf_counter())
    if solver == "riccati":
        in_slices(task.scaled, task.stages, COLD, DEFAULT_TOL, 1, math.inf)
        if ipopt_installed():
            plan_task(renewed(task), settings._replace(solver="ipopt"), COLD, perf_counter())
    find_obstacle(task)
    fallback_plan(plan, 0.1, CYCLIC, None, 0.0)
    return plan
