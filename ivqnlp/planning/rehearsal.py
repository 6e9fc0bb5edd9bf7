"""Tiny solves that compile, or load from the cache, all that real ones can need."""

import dataclasses
import functools
import math
from time import perf_counter
from typing import Any

import numpy as np

from ivqnlp.model.battery import Battery
from ivqnlp.model.catalogue import cells, converters
from ivqnlp.model.converter import Converter
from ivqnlp.model.demand_charge import DemandCharge
from ivqnlp.model.end import EndSoc
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.site import Site
from ivqnlp.physics.links.combined import carry
from ivqnlp.planning.engine import Engine
from ivqnlp.planning.fallback import fallback_plan, safe_plan
from ivqnlp.planning.local import least_power_choices
from ivqnlp.planning.mode_reach import modes_near, reachable_pieces
from ivqnlp.planning.plan import Plan, table_of
from ivqnlp.planning.settings import Settings
from ivqnlp.planning.solving import plan_task
from ivqnlp.program.solution import course_of
from ivqnlp.program.start import COLD
from ivqnlp.program.task import CYCLIC, new_task
from ivqnlp.program.tolerances import DEFAULT_TOL
from ivqnlp.solvers.ipopt.driver import ipopt_installed
from ivqnlp.solvers.ipopt.linear import selection
from ivqnlp.solvers.riccati.driver import in_slices


def rehearse(settings: Settings, searches: bool, has_links: bool) -> Plan:
    """Go through all that a controller with these settings can come to, once for each process."""
    options = tuple(settings.ipopt_options.items())
    return _rehearsal(settings.solver, settings.linear_solver, options, searches, has_links)


@functools.cache
def rehearse_least_power() -> None:
    """These kernels run only when the search has failed on a converter with a `min_kw`."""
    site = Site(Battery(cells.nissan_leaf_2013(), 96, 2), converters.sunny_boy_storage(25, min_kw=1.0))
    program = new_task(site, Forecast(1.0, [1.0], [1.0]), 0.5, CYCLIC, "ivq", "safe").program
    choices = least_power_choices(program)
    reachable_pieces(program.scaled, choices)
    modes_near(program.scaled, choices, np.zeros(1, np.intp), np.full(1, 0.5))


@functools.lru_cache(maxsize=16)
def _rehearsal(
    solver: str,
    linear_solver: str,
    ipopt_options: tuple[tuple[str, Any], ...],
    searches: bool,
    has_links: bool,
) -> Plan:
    search = "auto" if searches else "local"
    settings = Settings(
        "ivq", "safe", solver, linear_solver, search, DEFAULT_TOL, math.inf, dict(ipopt_options)
    )
    battery = Battery(cells.nissan_leaf_2013(), 96, 2, min_soc=0.2, self_discharge_per_day=0.01)
    site = Site(battery, converters.sunny_boy_storage(25), unserved_price=100.0)
    if has_links:
        site = dataclasses.replace(site, trading_block_h=0.5, demand_charge=DemandCharge(0.1))
    # Each of these has kernels of its own: a start outside the limits, shedding, selling for more than
    # buying, a negative price, PV that is worth nothing, and limits by step.
    forecast = Forecast(
        0.5,
        [1.0, -1.0, 3.0, 1.0],
        [2.0, -1.0, 2.5, 0.0],
        [0, 0, 40, 0],
        [0, 0, 0, 40],
        import_limit_kw=10,
        min_soc=0.1,
    )
    task = new_task(site, forecast, 0.1, CYCLIC, "ivq", "safe")
    plan, _ = plan_task(task, Engine(settings, perf_counter()), COLD, perf_counter())
    if solver == "riccati":
        in_slices(task.program, COLD, DEFAULT_TOL, 1, math.inf)
        if ipopt_installed():
            _rehearsal("ipopt", linear_solver, ipopt_options, False, has_links)
    else:
        selection.obstacle("mumps")  # Falling back on it would first import cyipopt.

    hopeless = new_task(site, forecast, 0.5, EndSoc(1.0), "ivq", "safe")
    engine = Engine(settings, perf_counter())
    failed, _ = plan_task(hopeless, engine, COLD, perf_counter())
    fallback_plan(hopeless, engine, failed, plan, 0.0)
    safe_plan(hopeless, failed.stats, (), plan, 0.0)
    plan.set_point_kw(load_kw=len(plan.mode))
    # A battery with no self-discharge, behind a constant efficiency, has two more kernels.
    simple = Site(Battery(battery.cell, 96, 2), Converter.from_efficiency(25, [1.0], [0.95]))
    simple_task = new_task(simple, Forecast(1.0, [1.0], [1.0]), 0.5, CYCLIC, "ivq", "safe")
    plan_task(simple_task, Engine(settings, perf_counter()), COLD, perf_counter())
    if task.program.links is not None:
        carry(task.program.links, course_of(table_of(plan)), 0.5)
    return plan
