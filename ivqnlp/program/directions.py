"""The two choices that a smooth program cannot make: to buy or to sell, and to charge or to discharge."""

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel
from ivqnlp.physics.cell_step import cell_power
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.index import Stages
from ivqnlp.program.tolerances import ACCEPTED_VIOLATION

MOST_PASSES = 30
_PATIENT_PASSES = 3  # After so many passes that still burn energy, every step gets one direction.


@hot_kernel
def settle(scaled: ScaledSite, stages: Stages, x: Floats, passes: int) -> bool:
    """Adapt the stages to the directions that x takes. If anything changed, they must be solved again.

    Where selling pays more than buying, the step is priced by one of the two; the other can only be
    cheaper for a flow in its own direction, so each change lowers the true cost. Where the PE model
    burns energy by charging and discharging at once, the weaker direction is closed.
    """
    given, cost = stages.given, stages.cost
    changed = burns = False
    for k in range(x.shape[1]):
        net = x[ix.IMPORT, k] - x[ix.EXPORT, k]
        if given[ix.SELL, k] > given[ix.BUY, k] and abs(net) > ACCEPTED_VIOLATION:
            price = given[ix.BUY if net > 0.0 else ix.SELL, k]
            changed |= price != cost[ix.IMPORT, k]
            cost[ix.IMPORT, k], cost[ix.EXPORT, k] = price, -price
        burnt = (scaled.out_factor - scaled.in_factor) * min(x[ix.POWER_OUT, k], x[ix.POWER_IN, k])
        burns |= burnt > 0.1 * ACCEPTED_VIOLATION

    if burns and passes > 0:  # A starting point, at pass 0, has both directions open on purpose.
        for k in range(x.shape[1]):
            # Burning tends to move to the next step, so in the end every step gets one direction.
            if (
                min(x[ix.POWER_OUT, k], x[ix.POWER_IN, k]) > 0.1 * ACCEPTED_VIOLATION
                or passes > _PATIENT_PASSES
            ):
                discharges = cell_power(scaled, x[ix.POWER_OUT, k], x[ix.POWER_IN, k]) > 0.0
                if stages.upper[ix.POWER_OUT if discharges else ix.POWER_IN, k] > 0.0:
                    stages.upper[ix.POWER_IN if discharges else ix.POWER_OUT, k] = 0.0
    return changed or burns
