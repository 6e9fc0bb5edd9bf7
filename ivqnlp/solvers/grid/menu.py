"""The powers that a step tries in one mode of the converter, and what each costs the site.

They are evenly spaced samples, and then the powers at which the cost has a kink and plans tend to sit.
"""

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inner
from ivqnlp._support.lanes import WIDTH, clip, lane, lanes
from ivqnlp.feasibility.dispatch import dispatch, dispatch_between
from ivqnlp.physics.converter import rough_ac_power_for
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.index import Stages
from ivqnlp.program.ranges import battery_power_range, most_curtailed, net_import_range, power_for_converter
from ivqnlp.program.tolerances import RELAXATION

POWERS, COSTS = range(2)
KINKS = 4
# A menu is [POWERS or COSTS, entry], with its entries from FIRST on. Two counts take the places before them.
FIRST = 1
ENTRY_COUNT = POWERS, 0  # This is 0 for a mode that cannot serve the step.
SAMPLE_COUNT = COSTS, 0


@inner
def write_menu(scaled: ScaledSite, stages: Stages, k: int, spacing: float, menu: Floats) -> float:
    """Sample about `spacing` apart, as far as the menu has room.

    Returns by how much the step is infeasible.
    """
    least, most = battery_power_range(scaled, stages, k, True)
    room = menu.shape[1] - FIRST - KINKS
    count = int(clip((most - least) / spacing + 2.0, 2.0, float(room))) if most - least > RELAXATION else 1
    size, apart = FIRST + count, (most - least) / max(count - 1, 1)
    for n in range(count):
        menu[POWERS, FIRST + n] = least + n * apart

    demand, drain = stages.given[ix.AC_DEMAND, k], stages.given[ix.DRAIN, k]
    at_export_limit = min(demand - net_import_range(stages, k)[0], stages.upper[ix.CONVERTER, k])
    # The battery rests; the meter rests; curtailment begins; and the converter's DC side rests.
    for power in (
        drain,
        power_for_converter(scaled, stages, k, demand),
        power_for_converter(scaled, stages, k, at_export_limit),
        -stages.given[ix.DC_SOURCE, k],
    ):
        if least < power < most and (size == FIRST + count or power != menu[POWERS, FIRST + count]):
            menu[POWERS, size] = power
            size += 1

    # The converter takes most of the time, so the samples pass it four at once. The kinks must be exact.
    source, on_dc = stages.given[ix.DC_SOURCE, k], most_curtailed(scaled, stages, k, True).dc
    for first in range(1, count - 1, WIDTH):
        dc = source + least + apart * (float(first) + lanes(0.0, 1.0, 2.0, 3.0))
        most_ac = rough_ac_power_for(scaled.loss, dc)
        least_ac = rough_ac_power_for(scaled.loss, dc - on_dc) if on_dc > 0.0 else most_ac
        for n in range(min(WIDTH, count - 1 - first)):
            power = menu[POWERS, FIRST + first + n]
            flows = dispatch_between(scaled, stages, k, power, lane(least_ac, n), lane(most_ac, n))
            menu[COSTS, FIRST + first + n] = flows.cost
    flows = dispatch(scaled, stages, k, least)
    menu[COSTS, FIRST] = flows.cost
    for n in range(FIRST + max(count - 1, 1), size):
        flows = dispatch(scaled, stages, k, menu[POWERS, n])
        menu[COSTS, n] = flows.cost
    menu[ENTRY_COUNT], menu[SAMPLE_COUNT] = size - FIRST, count
    return flows.excess
