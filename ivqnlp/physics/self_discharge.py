"""Self-discharge: at rest, the charge decays exponentially."""

import math

from ivqnlp._support.jit import inline
from ivqnlp.model.battery import Battery


def leak_per_h(battery: Battery) -> float:
    """The rate of the decay."""
    return -math.log1p(-battery.self_discharge_per_day) / 24.0


@inline
def leak_share(per_h: float, step_h: float) -> float:
    """The planner takes a step from SOC s to e to leak this share of s + e, which is exact at rest."""
    return math.tanh(0.5 * per_h * step_h) if per_h > 0.0 else 0.0
