"""Compile, or load from the cache, before the first real call."""

import math

import numpy as np

from ivqnlp.model.converter import loss_table
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.site import Site
from ivqnlp.physics.converter import ac_powers_for
from ivqnlp.planning.batch import solve_many
from ivqnlp.planning.plan import Plan
from ivqnlp.planning.rehearsal import rehearse, rehearse_least_power
from ivqnlp.planning.settings import Settings
from ivqnlp.planning.solving import solve
from ivqnlp.program.tolerances import DEFAULT_TOL
from ivqnlp.simulation.simulator import simulate, simulate_schedule


def warmup() -> None:
    """Compile every kernel, or load it from the cache, so that no later call has to wait."""
    settings = Settings("ivq", "safe", "riccati", "auto", "auto", DEFAULT_TOL, math.inf, {})
    for has_links in (False, True):
        plan = rehearse(settings, True, has_links)
        simulate(plan)
    rehearse_least_power()
    # A controller never comes to these.
    site, day = plan.site, plan.forecast
    plain = {"site": Site(site.battery, site.converter), "forecast": Forecast(1.0, [1.0], [1.0])}
    first, _ = solve_many([{"site": site, "forecast": day}, plain], initial_soc=0.5)
    assert isinstance(first, Plan)
    solve(site, day, initial_soc=0.5, solver="riccati", model="pe", warm_start=first)
    simulate_schedule(site, day, initial_soc=0.5, battery_kw=plan.battery_kw)
    simulate_schedule(site, day, initial_soc=0.5, converter_kw=plan.converter_kw)
    ac_powers_for(loss_table(site.converter), np.zeros(1), np.empty(1))  # A backtest's baseline needs it.
