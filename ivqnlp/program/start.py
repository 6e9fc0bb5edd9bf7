"""Starting points: a cold one, and an earlier solution moved along in time."""

from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, inline, inner
from ivqnlp._support.lanes import clip
from ivqnlp.physics.cell_step import cell_power, cell_step
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.equations import uses, uses_row
from ivqnlp.program.index import Iterate, Stages

_COLD_GAP = 0.1  # slack times multiplier, at every bound
_ROOM = 0.1
_VOLTAGE_ROOM = 0.02
_DRIFT_POWER = 0.2
_FIRST_DOUBT = 0.03


class Guess(NamedTuple):
    """An earlier solution to start from.

    A solution lies on its bounds, where an interior-point method is stuck. So the start is only `share` of
    it, and the rest is the cold point, which keeps every slack and multiplier clear of zero.
    """

    point: Iterate
    rate: Floats  # of each of its steps
    money: float
    share: float
    elapsed: float = 0.0  # since its start, as a sum of 1 / rate


COLD = Guess(Iterate(*np.empty((4, 0, 0))), np.empty(0), 1.0, 0.0)


@hot_kernel
def start_from(scaled: ScaledSite, stages: Stages, guess: Guess, point: Iterate) -> None:
    """Fill the empty `point`."""
    _cold_start(scaled, stages, point)
    if guess.share > 0.0:
        _blend_in(stages, guess, point)


@inline
def typical_gap(guess: Guess) -> float:
    """Of slack times multiplier, at the start that `guess` gives."""
    return (1.0 - guess.share) * _COLD_GAP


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
        end = _put(stages, x, ix.SOC, k, clip(target, soc - move, soc + move), _ROOM * move)
        power = rate * (soc - end)
        power_in = _put(stages, x, ix.POWER_IN, k, max(-power, 0.0) + _ROOM, _ROOM)
        power_out = _put(stages, x, ix.POWER_OUT, k, power + power_in, _ROOM)
        curtailed = _put(stages, x, ix.CURTAILED, k, 0.0, _ROOM)
        unserved = _put(stages, x, ix.UNSERVED, k, 0.0, _ROOM)
        dc = power_out - power_in + given[ix.DC_SOURCE, k] - scaled.pv_on_dc * curtailed
        ac = _put(stages, x, ix.CONVERTER, k, dc + scaled.idle, _ROOM)
        net = given[ix.AC_DEMAND, k] - ac - unserved + (1.0 - scaled.pv_on_dc) * curtailed
        exported = _put(stages, x, ix.EXPORT, k, max(-net, 0.0) + _ROOM, _ROOM)
        _put(stages, x, ix.IMPORT, k, net + exported, _ROOM)
        step = cell_step(scaled, rate, soc, end, cell_power(scaled, power_out, power_in))
        _put(stages, x, ix.VOLTAGE, k, step.voltage.value, _VOLTAGE_ROOM)
        _put(stages, x, ix.START_CURRENT, k, step.start_current.value, _ROOM)
        _put(stages, x, ix.END_CURRENT, k, step.end_current.value, _ROOM)
        multiplier = -price / (reach * rate)
        point.y[ix.CELL_BALANCE, k] = point.y[ix.DC_BALANCE, k] = point.y[ix.AC_BALANCE, k] = multiplier
        soc = end

    for slot in range(ix.SLOTS):
        if uses(stages, slot):
            for k in range(x.shape[1]):
                below, above = slacks(x[slot, k], stages.lower[slot, k], stages.upper[slot, k])
                point.z_lower[slot, k], point.z_upper[slot, k] = _COLD_GAP / below, _COLD_GAP / above


@inline
def slacks(x: float, lower: float, upper: float) -> tuple[float, float]:
    """The distance to each bound. An absent variable sits midway between two that never matter."""
    gap = ix.RELAXATION if lower < upper else 1.0
    return (x - lower) + gap, (upper - x) + gap


@inner
def _blend_in(stages: Stages, guess: Guess, point: Iterate) -> None:
    """Move `point` by the guess's share of the way to it, step by step in time."""
    old, old_rate, share = guess.point, guess.rate, guess.share
    source, source_end, now = 0, 1.0 / old_rate[0] - guess.elapsed, 0.0
    for k in range(point.x.shape[1]):
        length = 1.0 / stages.given[ix.RATE, k]
        while source_end < now + 0.5 * length and source + 1 < len(old_rate):
            source += 1
            source_end += 1.0 / old_rate[source]
        if source_end < now + 0.5 * length:  # beyond the old horizon, its last step is an ever worse guess
            share = min(1.0 - _FIRST_DOUBT, 1.0 - 3.0 * (1.0 - share))
            if share <= 0.0:
                return
        now += length
        dual_share = share * guess.money / stages.money * length * old_rate[source]
        rest = 1.0 - share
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
