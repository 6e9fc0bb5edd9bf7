"""Compile, or load from the cache, before the first real call."""

import math
from time import perf_counter

from ivqnlp.fallback import fallback_plan
from ivqnlp.model.battery import Battery
from ivqnlp.model.catalogue import cells, converters
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.site import Site
from ivqnlp.nlp.diagnosis import find_obstacle
from ivqnlp.nlp.task import CYCLIC, new_task, renewed
from ivqnlp.plan import Plan
from ivqnlp.planning import plan_task
from ivqnlp.simulator import simulate
from ivqnlp.solvers.ipopt.driver import ipopt_installed
from ivqnlp.solvers.settings import DEFAULT_TOL, Settings


def warmup() -> None:
    """Compile every kernel, or load it from the cache, so that no later call has to wait."""
    simulate(rehearse(Settings("riccati", "auto", "global", DEFAULT_TOL, math.inf, None)))


def rehearse(settings: Settings) -> Plan:
    """Run a tiny case through everything that a solve with these settings can come to."""
    site = Site(Battery(cells.nissan_leaf_2013(), 96, 2, min_soc=0.2), converters.sunny_boy_storage(25))
    # It starts outside the limits and may sell for more than it buys, as each has a kernel of its own.
    task = new_task(site, Forecast(0.25, [1.0, 3.0], [2.0, 2.5]), 0.1, CYCLIC, "ivq", "safe")
    settings = settings._replace(time_limit_s=math.inf)
    plan, _ = plan_task(task, settings, None, perf_counter())
    plan_task(renewed(task), settings, plan._iterate, perf_counter())
    if settings.solver != "ipopt" and ipopt_installed():
        plan_task(renewed(task), settings._replace(solver="ipopt"), None, perf_counter())
    find_obstacle(task)
    fallback_plan(plan, 0.1, CYCLIC, None, 0.0)
    return plan
