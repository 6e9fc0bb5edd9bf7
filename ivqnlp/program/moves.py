"""How far the charge can move in one step."""

import math

from ivqnlp._support.jit import inline, inner
from ivqnlp._support.lanes import clip
from ivqnlp.physics.cell_step import resting_soc, step_between
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.index import Stages, pace_of

DISCHARGE, CHARGE = 1.0, -1.0
# What stops a move.
POWER, CELL_VOLTAGE, CELL_CURRENT, STATE_OF_CHARGE = range(4)
_AIM = 1e-11  # A search for a limit ends within twice this on its allowed side.
_MOST_TRIALS = 80


@inner
def _headroom(
    scaled: ScaledSite, stages: Stages, k: int, s: float, e: float, direction: float, cap: float
) -> tuple[float, int]:
    """How far a move from s to e stays from the nearest limit in `direction`, and which limit that is."""
    power, voltage, start_current, end_current = step_between(scaled, pace_of(stages, k), s, e)
    lower, upper = stages.lower, stages.upper
    if direction == DISCHARGE:
        volts = voltage - lower[ix.VOLTAGE, k]
        amps = min(upper[ix.END_CURRENT, k] - end_current, upper[ix.START_CURRENT, k] - start_current)
        amps = min(amps, scaled.max_power - power)
    else:
        volts = upper[ix.VOLTAGE, k] - voltage
        amps = min(start_current - lower[ix.START_CURRENT, k], power - scaled.min_power)
    room = direction * (cap - power)
    if volts <= min(amps, room):
        return volts, CELL_VOLTAGE
    return (amps, CELL_CURRENT) if amps <= room else (room, POWER)


@inner
def furthest(
    scaled: ScaledSite, stages: Stages, k: int, s: float, direction: float, cap: float, edge: float
) -> tuple[float, int]:
    """The furthest SOC in `direction` at which step k can end, and what stops it there.

    The terminal power goes no further than `cap`, and the SOC no further than `edge`. Either may lie in the
    other direction, which then forces a move that way.
    """
    pace = pace_of(stages, k)
    rest = resting_soc(pace, s)
    lowest = max(rest - 1.01 * scaled.out_factor * scaled.max_discharge_current / pace.rate, -0.01)
    highest = min(rest + 1.01 * scaled.max_charge_current / pace.rate, 1.01)
    allowed, refused = (highest, lowest) if direction == DISCHARGE else (lowest, highest)
    refused = clip(edge, lowest, highest)
    lack, limit = _headroom(scaled, stages, k, s, refused, direction, cap)
    if lack >= 0.0:
        return refused, STATE_OF_CHARGE

    # False position, from rest so that it stays among the small currents. An end that is kept twice in a row
    # has its weight halved, which is the Illinois rule.
    room, trial, kept_side = math.nan, rest if direction * (rest - refused) > 0.0 else allowed, 0.0
    for _ in range(_MOST_TRIALS):
        found, found_limit = _headroom(scaled, stages, k, s, trial, direction, cap)
        if found >= 0.0:
            allowed, room, lack = trial, found, lack * (0.5 if kept_side < 0.0 else 1.0)
            if found < 2.0 * _AIM:
                return allowed, found_limit
        else:
            refused, lack, limit, room = trial, found, found_limit, room * (0.5 if kept_side > 0.0 else 1.0)
        kept_side = -1.0 if found >= 0.0 else 1.0
        if abs(refused - allowed) < 1e-15:
            break
        share = (room - _AIM) / (room - lack)
        trial = allowed + (share if 0.0 < share < 1.0 else 0.5) * (refused - allowed)
    return allowed, limit


@inline
def end_at_power(scaled: ScaledSite, stages: Stages, k: int, s: float, power: float) -> float:
    """Where step k ends that holds as much of a terminal power as the cell's voltage and current allow."""
    rest = resting_soc(pace_of(stages, k), s)
    if power == 0.0:
        return rest
    direction = DISCHARGE if power > 0.0 else CHARGE
    reached = furthest(scaled, stages, k, s, direction, power, -direction * math.inf)[0]
    return min(reached, rest) if power > 0.0 else max(reached, rest)
