"""The plan that a controller gives when it has no solved one."""

import numpy as np

from ivqnlp.feasibility.safe_path import remaining_power, safest_path
from ivqnlp.model.end import End, EndValue
from ivqnlp.planning.local import appraise
from ivqnlp.planning.plan import Plan
from ivqnlp.planning.solving import new_plan
from ivqnlp.planning.strategy import point_on_path
from ivqnlp.program import index as ix
from ivqnlp.program.outputs import ACCEPTED_VIOLATION, MARGINAL_VALUE
from ivqnlp.program.task import new_task
from ivqnlp.solvers.status import Status


def fallback_plan(failed: Plan, soc: float, end: End, last: Plan | None, age_h: float) -> Plan:
    """Follow `last`, which was made `age_h` ago, for as long as that is safe from `soc`; then idle."""
    # Neither an end target nor a speedy recovery is owed here, only staying safe.
    end = end if isinstance(end, EndValue) else EndValue(0.0)
    no_worse = np.full(len(failed.forecast), soc)
    task = new_task(failed.site, failed.forecast, soc, end, failed.model, failed.scheme, no_worse)
    scaled, stages = task.scaled, task.stages
    wanted_kw = np.empty(0)
    if last is not None and age_h >= 0.0:
        wanted_kw = remaining_power(last.forecast, last.battery_kw, task.forecast, age_h)
    path = np.empty(len(task.forecast))
    followed = safest_path(scaled, stages, wanted_kw / scaled.power_kw, path)
    notes = list(failed.notes)
    if followed:
        notes.append(f"This follows the last plan for {followed} step(s), then idles.")
    else:
        notes.append("This idles: the battery moves only where a grid limit needs it.")

    # Where even that breaks a limit of the site, show the true flows rather than hide them.
    point = point_on_path(task, path)
    outside = np.maximum(stages.lower - point.x, point.x - stages.upper)
    excess = outside[ix.CONVERTER : ix.VARIABLES].max(axis=0)
    if excess.max() > ACCEPTED_VIOLATION:
        step = int(np.argmax(excess > ACCEPTED_VIOLATION))
        notes.append(
            f"Step {step} is {excess[step] * scaled.power_kw:.4g} kW over a grid or converter limit."
        )
    if task.site.trading_block_h is not None:
        notes.append("The grid exchange may vary within a trading block.")
    np.minimum(stages.lower, point.x, out=stages.lower)
    np.maximum(stages.upper, point.x, out=stages.upper)
    solution = appraise(task, point)
    solution.table[MARGINAL_VALUE] = np.nan
    status = Status.FALLBACK_LAST_PLAN if followed else Status.FALLBACK_IDLE
    return new_plan(task, solution, status, failed.stats, tuple(notes))
