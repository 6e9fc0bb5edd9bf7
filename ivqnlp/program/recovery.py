"""The bounds that bring a start outside the limits back inside."""

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.index import Stages
from ivqnlp.program.moves import CHARGE, DISCHARGE, furthest
from ivqnlp.program.ranges import battery_power_range
from ivqnlp.splines.evaluation import surface_at

_ROOM = 1e-4
_CERTAIN = 1e-7


@hot_kernel
def bound_recovery(scaled: ScaledSite, stages: Stages, way_back: Floats) -> int:
    """Bound the SOC, from a start outside the limits, by `way_back`; if that is empty, by the fastest way.

    Returns the number of steps that it takes, which is more than the horizon if it does not arrive.
    """
    start = soc = stages.start_soc
    direction = CHARGE if start < scaled.min_resting_soc else DISCHARGE
    target = scaled.min_resting_soc if direction == CHARGE else scaled.max_resting_soc
    bound = stages.lower if direction == CHARGE else stages.upper
    resting = surface_at(scaled.surface, start, 0.0).value + direction * 1e-6
    steps = bound.shape[1]
    for k in range(steps):
        # Until it is back, the voltage need only be no worse than at the start.
        if direction * (resting - bound[ix.VOLTAGE, k]) > 0.0:
            bound[ix.VOLTAGE, k] = resting
        if len(way_back):
            soc = way_back[k] + direction * (_ROOM * abs(way_back[k] - start) + _CERTAIN)
        else:
            least, most = battery_power_range(scaled, stages, k, False)
            reached = furthest(scaled, stages, k, soc, direction, least if direction == CHARGE else most)[0]
            soc = reached + direction * _ROOM * abs(reached - soc)
        if direction * (soc - start) > 0.0:
            soc = start
        if direction * (soc - target) <= 0.0:
            bound[ix.SOC, k] = target
            return k + 1
        bound[ix.SOC, k] = soc
    return steps + 1
