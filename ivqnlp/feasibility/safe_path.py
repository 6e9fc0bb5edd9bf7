"""A safe path without optimising: the last plan for as long as it holds, then idle."""

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inner, kernel
from ivqnlp._support.lanes import clip
from ivqnlp.model.forecast import Forecast
from ivqnlp.physics.cell_step import step_between
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.index import Stages
from ivqnlp.program.moves import CHARGE, DISCHARGE, furthest
from ivqnlp.program.outputs import ACCEPTED_VIOLATION
from ivqnlp.program.ranges import battery_power_range


def remaining_power(old: Forecast, battery_kw: Floats, new: Forecast, age_h: float) -> Floats:
    """The old plan's mean power in each new step that it still covers."""
    old_edges, new_edges = np.r_[0.0, np.cumsum(old.step_h)], age_h + np.r_[0.0, np.cumsum(new.step_h)]
    covered = new_edges[new_edges <= old_edges[-1] * (1 + 1e-9)]
    energy = np.interp(covered, old_edges, np.r_[0.0, np.cumsum(battery_kw * old.step_h)])
    return np.diff(energy) / np.diff(covered)


@inner
def _end_soc(scaled: ScaledSite, stages: Stages, k: int, s: float, power: float) -> float:
    """Where holding as much of `power` as the battery's limits allow ends."""
    if power == 0.0:
        return s
    reached = furthest(scaled, stages, k, s, DISCHARGE if power > 0.0 else CHARGE, power)[0]
    if power > 0.0:
        return clip(reached, min(stages.lower[ix.SOC, k], s), s)
    return clip(reached, s, max(stages.upper[ix.SOC, k], s))


@kernel
def safest_path(scaled: ScaledSite, stages: Stages, wanted: Floats, soc: Floats) -> int:
    """Fill `soc` with the end of each step; return for how many steps the `wanted` power was safe."""
    s, followed = stages.start_soc, 0
    for k in range(len(soc)):
        least, most = battery_power_range(scaled, stages, k, False)
        if followed == k and k < len(wanted):
            # With a price on shedding, the battery may do too little for the site, but never work against it.
            sheds = scaled.unserved_price > 0.0
            safe = clip(wanted[k], min(least, 0.0), max(most, 0.0)) if sheds else clip(wanted[k], least, most)
            soc[k] = _end_soc(scaled, stages, k, s, safe)
            power = step_between(scaled, stages.given[ix.RATE, k], s, soc[k])[0]
            followed += abs(power - wanted[k]) <= ACCEPTED_VIOLATION
        if followed <= k:
            soc[k] = _end_soc(scaled, stages, k, s, clip(0.0, least, most))
        s = soc[k]
    return followed
