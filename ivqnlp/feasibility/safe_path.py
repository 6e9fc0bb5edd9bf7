"""A safe path without optimising: the last plan for as long as it holds, then idle."""

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, inner, portable
from ivqnlp._support.lanes import clip
from ivqnlp.feasibility.dispatch import PATH_POWER, PATH_SOC
from ivqnlp.physics.cell_step import resting_soc, step_between
from ivqnlp.physics.links.clock import edges_of
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.index import Stages, pace_of
from ivqnlp.program.moves import end_at_power
from ivqnlp.program.ranges import battery_power_range, least_for_drain, terminal_range
from ivqnlp.program.tolerances import ACCEPTED_VIOLATION


@portable
def remaining_power(old_h: Floats, battery_kw: Floats, new_h: Floats, age_h: float) -> Floats:
    """The old plan's mean power in each new step that it still covers."""
    old_edges, new_edges = edges_of(old_h), age_h + edges_of(new_h)
    covered = new_edges[: np.searchsorted(new_edges, old_edges[-1] * (1 + 1e-9), side="right")]
    energy = np.interp(covered, old_edges, edges_of(battery_kw * old_h))
    return (energy[1:] - energy[:-1]) / (covered[1:] - covered[:-1])


@inner
def _hold(scaled: ScaledSite, stages: Stages, k: int, s: float, power: float) -> tuple[float, float]:
    """The end SOC and the terminal power of a step that holds as much of `power` as the battery may."""
    pace = pace_of(stages, k)
    rest, reached = resting_soc(pace, s), end_at_power(scaled, stages, k, s, power)
    # A trip takes no notice of a floor by step, only of the battery's own.
    drained = max(end_at_power(scaled, stages, k, s, stages.given[ix.DRAIN, k]), scaled.min_soc)
    end = clip(reached, min(stages.lower[ix.SOC, k], rest, drained), max(stages.upper[ix.SOC, k], rest))
    return end, 0.0 if end == rest else step_between(scaled, pace, s, end)[0]


@hot_kernel
def safest_path(scaled: ScaledSite, stages: Stages, wanted: Floats, path: Floats) -> int:
    """Fill `path`, and return for how many steps the `wanted` battery power was safe.

    After those, the battery moves only for a grid limit, or towards a limit on its SOC that it is outside.
    A drain that the battery cannot give is cut in `stages`.
    """
    s, followed, given = stages.start_soc, 0, stages.given
    for k in range(path.shape[1]):
        drain = given[ix.DRAIN, k]
        least, most = battery_power_range(scaled, stages, k, False)
        end = power = 0.0
        if followed == k and k < len(wanted):
            # With a price on shedding, the battery may do too little for the site, but never work against it.
            sheds, asked = scaled.rules.unserved_price > 0.0, wanted[k] + drain
            safe = clip(asked, min(least, drain), max(most, drain)) if sheds else clip(asked, least, most)
            end, power = _hold(scaled, stages, k, s, safe)
            followed += abs(power - asked) <= ACCEPTED_VIOLATION
        if followed <= k:
            end, power = _hold(scaled, stages, k, s, clip(drain, least, most))
            owed = clip(end, stages.lower[ix.SOC, k], stages.upper[ix.SOC, k])
            if abs(owed - end) > ACCEPTED_VIOLATION:
                needed = step_between(scaled, pace_of(stages, k), s, owed)[0]
                end, power = _hold(scaled, stages, k, s, clip(needed, least, most))
        # Where voltage or current stops a drain, the site makes up for as much as it can and may charge.
        due = max(least_for_drain(scaled, stages, k), terminal_range(stages, k)[0])
        if end <= scaled.min_resting_soc + ACCEPTED_VIOLATION:
            due = max(due, clip(drain, least, most))
        uncovered = min(due - power, drain) if power >= 0.0 else 0.0
        if uncovered > ACCEPTED_VIOLATION:
            given[ix.DRAIN, k] -= uncovered
            given[ix.DC_SOURCE, k] += uncovered
        path[PATH_SOC, k], path[PATH_POWER, k], s = end, power, end
    return followed
