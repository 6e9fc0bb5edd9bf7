"""Why a site with trading blocks has no plan. Reachability cannot see blocks, so this solves for it."""

import bisect
import dataclasses
import functools

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp.errors import InfeasibleError
from ivqnlp.feasibility import diagnosis
from ivqnlp.model.end import EndValue
from ivqnlp.planning.local import Effort, local_optimum
from ivqnlp.planning.settings import Settings
from ivqnlp.program import index as ix
from ivqnlp.program import outputs
from ivqnlp.program.start import COLD
from ivqnlp.program.task import Task, new_task
from ivqnlp.solvers.status import Status


def block_obstacle(
    task: Task, known: InfeasibleError | None, settings: Settings, deadline: float
) -> InfeasibleError | None:
    """The first step that ends a horizon which must shed, or else `known`, which ignores blocks."""
    forecast, soc = task.forecast, task.stages.start_soc
    price = 1e3 * max(np.abs(forecast.buy_price).max(), np.abs(forecast.sell_price).max(), 1e-3)
    site = dataclasses.replace(task.site, unserved_price=price, demand_charge=None)
    noticeable_kw, own_effort = 1e-5 * task.scaled.power_kw, Effort(deadline)

    @functools.cache
    def least_shedding(steps: int, end_price: float = 0.0) -> tuple[Floats, Floats, float] | None:
        """Unserved load, unwanted PV and the end SOC of the first `steps`."""
        end, way_back = EndValue(end_price, end_price), task.way_back[:steps]
        elastic = new_task(site, forecast[:steps], soc, end, task.model, task.scheme, way_back)
        solution = local_optimum(elastic, "ipopt", settings, COLD, own_effort)
        if solution is None:
            return None
        table = solution.table
        return (
            table[outputs.UNSERVED_KW],
            table[outputs.CURTAILED_KW] * (not site.pv_curtailable),
            table[outputs.SOC, -1],
        )

    def fails_at(step: int) -> bool:
        found = least_shedding(step + 1)
        return found is None or (
            task.site.unserved_price is None and (found[0] + found[1]).max() > noticeable_kw
        )

    stop = known.step if known and known.step is not None and known.limit != "end" else len(forecast)
    step = bisect.bisect_left(range(stop), True, key=fails_at)
    if own_effort.status is Status.TIME_LIMIT:
        return known
    if step < stop:
        found = least_shedding(step + 1)
        if found is None:  # negative load, which cannot be shed
            return diagnosis.unmet_step(task, step, "trading_block_h", False, None, None)
        lacking, surplus = found[0].max(), found[1].max()
        return diagnosis.unmet_step(
            task, step, "trading_block_h", lacking > surplus, max(lacking, surplus), "kW"
        )
    if stop < len(forecast) or (filled := least_shedding(stop, 0.03 * price)) is None:
        return known
    short_kwh = (task.stages.lower[ix.SOC, -1] - filled[2]) * task.scaled.energy_kwh
    return diagnosis.end_out_of_reach(task, short_kwh) if short_kwh > 0.0 else known
