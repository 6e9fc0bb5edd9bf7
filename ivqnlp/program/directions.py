"""The two choices that a smooth program cannot make: to buy or to sell, and to charge or to discharge."""

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel
from ivqnlp.physics.cell_step import cell_power
from ivqnlp.physics.scaled_site import Plant
from ivqnlp.program import index as at
from ivqnlp.program.index import Stages

MOST_PASSES = 30
_PATIENT_PASSES = 3
_NOTICEABLE = 1e-6


@hot_kernel
def settle(plant: Plant, stages: Stages, x: Floats, passes: int) -> bool:
    """Adapt the stages to the directions that x takes. If anything changed, they must be solved again.

    Where selling pays more than buying, the step is priced by one of the two; the other can only be
    cheaper for a flow in its own direction, so each change lowers the true cost. Where the PE model
    burns energy by charging and discharging at once, the weaker direction is closed.
    """
    given, cost = stages.given, stages.cost
    changed = burns = False
    for k in range(x.shape[1]):
        net = x[at.IMPORT, k] - x[at.EXPORT, k]
        if given[at.SELL, k] > given[at.BUY, k] and abs(net) > _NOTICEABLE:
            price = given[at.BUY if net > 0.0 else at.SELL, k]
            changed |= price != cost[at.IMPORT, k]
            cost[at.IMPORT, k], cost[at.EXPORT, k] = price, -price
        burnt = (plant.out_factor - plant.in_factor) * min(x[at.POWER_OUT, k], x[at.POWER_IN, k])
        burns |= burnt > 0.1 * _NOTICEABLE

    if burns and passes > 0:  # a starting point, at pass 0, has both directions open on purpose
        for k in range(x.shape[1]):
            # Burning tends to move to the next step, so in the end every step gets one direction.
            if min(x[at.POWER_OUT, k], x[at.POWER_IN, k]) > 0.1 * _NOTICEABLE or passes > _PATIENT_PASSES:
                discharges = cell_power(plant, x[at.POWER_OUT, k], x[at.POWER_IN, k]) > 0.0
                if stages.upper[at.POWER_OUT if discharges else at.POWER_IN, k] > 0.0:
                    stages.upper[at.POWER_IN if discharges else at.POWER_OUT, k] = 0.0
    return changed or burns
