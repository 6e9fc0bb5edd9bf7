"""Starting points: a cold one, and an earlier solution moved along in time."""

from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, in_kernels, inline, inner
from ivqnlp._support.lanes import clip
from ivqnlp.physics.buses import Flows, surplus
from ivqnlp.physics.cell_step import cell_power, cell_step
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.index import Iterate, Stages, pace_of, uses, uses_row
from ivqnlp.program.tolerances import RELAXATION

COLD_GAP = 0.1  # At a cold start, each bound's slack times its multiplier is this.
ROOM = 0.1  # A cold start keeps this far from every bound that is wide enough.
_VOLTAGE_ROOM = 0.02  # A cell's whole range of voltage is only about 0.25.
_DRIFT_POWER = 0.2  # A cold start moves the SOC with this power, unless its end target needs more.
_FIRST_DOUBT = 0.03  # The first step beyond the old horizon takes this share of the cold start.


class Guess(NamedTuple):
    """An earlier solution to start from.

    A solution lies on its bounds, where an interior-point method is stuck. So the start is only `share` of
    it, and the rest is the cold point, which keeps every slack and multiplier clear of zero.
    """

    point: Iterate
    step_h: Floats
    money: float
    share: float
    elapsed_h: float  # So much time has passed since its start.


def _nothing() -> Guess:
    none = np.empty((0, 0))
    return Guess(Iterate(none, none, none, none), np.empty(0), 1.0, 0.0, 0.0)


COLD = _nothing()


@in_kernels(_nothing)
def cold_guess() -> Guess:
    """A kernel would see the arrays of `COLD` as read-only, which is another type."""
    return COLD


@hot_kernel
def start_from(scaled: ScaledSite, stages: Stages, guess: Guess, point: Iterate) -> None:
    """Fill the empty `point`."""
    _cold_start(scaled, stages, point)
    if guess.share > 0.0:
        _blend_in(scaled, stages, guess, point)


@inline
def typical_gap(guess: Guess) -> float:
    """How large a bound's slack times its multiplier typically is at the start that `guess` gives."""
    return (1.0 - guess.share) * COLD_GAP


@inline
def _put(stages: Stages, x: Floats, slot: int, k: int, value: float, room: float) -> float:
    """Set a variable as near to `value` as leaves room to its bounds."""
    if not uses(stages, slot):
        return 0.0
    lower, upper = stages.lower[slot, k], stages.upper[slot, k]
    margin = min(room, 0.3 * (upper - lower))
    x[slot, k] = value = clip(value, lower + margin, upper - margin)
    return value


@inner
def _cold_start(scaled: ScaledSite, stages: Stages, point: Iterate) -> None:
    """Drift gently to the middle of the SOC range allowed at the end, with energy at its mean price."""
    x, given = point.x, stages.given
    reach, price = 0.0, 0.0
    for k in range(x.shape[1]):
        reach += 1.0 / given[ix.RATE, k]
        price += 0.5 * (given[ix.BUY, k] + given[ix.SELL, k])
    soc = stages.start_soc
    target = 0.5 * (stages.lower[ix.SOC, -1] + stages.upper[ix.SOC, -1])
    speed = max(_DRIFT_POWER, (stages.lower[ix.SOC, -1] - soc) / reach)

    for k in range(x.shape[1]):
        rate = given[ix.RATE, k]
        move = speed / rate
        end = _put(stages, x, ix.SOC, k, clip(target, soc - move, soc + move), ROOM * move)
        power = rate * (soc - end)
        power_in = _put(stages, x, ix.POWER_IN, k, max(-power, 0.0) + ROOM, ROOM)
        power_out = _put(stages, x, ix.POWER_OUT, k, power + power_in, ROOM)
        curtailed = _put(stages, x, ix.CURTAILED, k, 0.0, ROOM)
        unserved = _put(stages, x, ix.UNSERVED, k, 0.0, ROOM)
        flows = Flows(power_out - power_in, 0.0, curtailed, 0.0, 0.0, 0.0, unserved, 0.0)
        left_over = surplus(scaled.rules.pv_on_dc, flows)
        ac = _put(stages, x, ix.CONVERTER, k, left_over.dc + given[ix.DC_SOURCE, k] + scaled.idle, ROOM)
        net = given[ix.AC_DEMAND, k] - left_over.ac - ac
        exported = _put(stages, x, ix.EXPORT, k, max(-net, 0.0) + ROOM, ROOM)
        _put(stages, x, ix.IMPORT, k, net + exported, ROOM)
        step = cell_step(scaled, pace_of(stages, k), soc, end, cell_power(scaled, power_out, power_in))
        _put(stages, x, ix.VOLTAGE, k, step.voltage.value, _VOLTAGE_ROOM)
        _put(stages, x, ix.START_CURRENT, k, step.start_current.value, ROOM)
        _put(stages, x, ix.END_CURRENT, k, step.end_current.value, ROOM)
        multiplier = -price / (reach * rate)
        point.y[ix.CELL_BALANCE, k] = point.y[ix.DC_BALANCE, k] = point.y[ix.AC_BALANCE, k] = multiplier
        soc = end

    for slot in range(ix.SLOTS):
        if uses(stages, slot):
            for k in range(x.shape[1]):
                below, above = slacks(x[slot, k], stages.lower[slot, k], stages.upper[slot, k])
                point.z_lower[slot, k], point.z_upper[slot, k] = COLD_GAP / below, COLD_GAP / above
    if uses(stages, ix.UNSERVED):
        # A multiplier grows only severalfold in an iteration, so one that holds a penalty starts at it.
        for k in range(x.shape[1]):
            point.z_lower[ix.UNSERVED, k] += stages.cost[ix.UNSERVED, k]
            point.z_lower[ix.CURTAILED, k] += stages.cost[ix.CURTAILED, k]


@inline
def slacks(x: float, lower: float, upper: float) -> tuple[float, float]:
    """The distance to each bound. A fixed variable sits midway between two that never matter."""
    gap = RELAXATION if lower < upper else 1.0
    return (x - lower) + gap, (upper - x) + gap


@inner
def _blend_in(scaled: ScaledSite, stages: Stages, guess: Guess, point: Iterate) -> None:
    """Move `point` by the guess's share of the way to it, step by step in time."""
    old, old_h, share = guess.point, guess.step_h, guess.share
    source, source_end, now = 0, old_h[0] - guess.elapsed_h, 0.0
    for k in range(point.x.shape[1]):
        length = scaled.energy_kwh / (scaled.power_kw * stages.given[ix.RATE, k])
        while source_end < now + 0.5 * length and source + 1 < len(old_h):
            source += 1
            source_end += old_h[source]
        if source_end < now + 0.5 * length:  # Beyond the old horizon, its last step is an ever worse guess.
            share = min(1.0 - _FIRST_DOUBT, 1.0 - 3.0 * (1.0 - share))
            if share <= 0.0:
                return
        now += length
        dual_share = share * guess.money / stages.money * length / old_h[source]
        rest = 1.0 - share
        # The rows of the links' tracks are only carried along here. `start_items` blends them.
        for n in range(min(len(point.x), len(old.x)) - ix.SLOTS):
            point.y[ix.ROWS + n, k] = dual_share * old.y[ix.ROWS + n, source]
            point.z_lower[ix.SLOTS + n, k] = dual_share * old.z_lower[ix.SLOTS + n, source]
            point.z_upper[ix.SLOTS + n, k] = dual_share * old.z_upper[ix.SLOTS + n, source]
        for row in range(ix.ROWS):
            if uses_row(stages, row):
                point.y[row, k] = rest * point.y[row, k] + dual_share * old.y[row, source]
        for slot in range(ix.SLOTS):
            if uses(stages, slot):
                value = clip(old.x[slot, source], stages.lower[slot, k], stages.upper[slot, k])
                point.x[slot, k] = rest * point.x[slot, k] + share * value
                point.z_lower[slot, k] = (
                    rest * point.z_lower[slot, k] + dual_share * old.z_lower[slot, source]
                )
                point.z_upper[slot, k] = (
                    rest * point.z_upper[slot, k] + dual_share * old.z_upper[slot, source]
                )
