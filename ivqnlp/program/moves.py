"""How far the charge can move in one step."""

from ivqnlp._support.jit import inner
from ivqnlp.physics.cell_step import step_between
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.index import Stages

DISCHARGE, CHARGE = 1.0, -1.0
NOTHING, SITE, CELL_VOLTAGE, CELL_CURRENT, STATE_OF_CHARGE, CONVERTER_RATING, END_TARGET = range(7)


@inner
def blocker(
    scaled: ScaledSite, stages: Stages, k: int, s: float, e: float, direction: float, cap: float
) -> int:
    """What forbids going as far as e in `direction`, if anything. `cap` is the site's limit on power."""
    power, voltage, start_current, end_current = step_between(scaled, stages.given[ix.RATE, k], s, e)
    lower, upper = stages.lower, stages.upper
    if direction == DISCHARGE:
        too_fast = power > scaled.max_power or end_current > upper[ix.END_CURRENT, k]
        too_fast = too_fast or start_current > upper[ix.START_CURRENT, k]
        too_far = voltage < lower[ix.VOLTAGE, k]
    else:
        too_fast = power < scaled.min_power or start_current < lower[ix.START_CURRENT, k]
        too_far = voltage > upper[ix.VOLTAGE, k]
    if too_far:
        return CELL_VOLTAGE
    if too_fast:
        return CELL_CURRENT
    return NOTHING if direction * (power - cap) <= 0.0 else SITE


@inner
def furthest(
    scaled: ScaledSite, stages: Stages, k: int, s: float, direction: float, cap: float
) -> tuple[float, int]:
    """The furthest SOC in `direction` at which step k can end, SOC limits aside, and what stops it."""
    rate = stages.given[ix.RATE, k]
    lowest = max(s - 1.01 * scaled.out_factor * scaled.max_discharge_current / rate, -0.01)
    highest = min(s + 1.01 * scaled.max_charge_current / rate, 1.01)
    allowed, refused = (highest, lowest) if direction == DISCHARGE else (lowest, highest)
    limit = STATE_OF_CHARGE
    trial = s  # first, so that the search stays on the side of small currents
    for _ in range(42):
        found = blocker(scaled, stages, k, s, trial, direction, cap)
        if found == NOTHING:
            allowed = trial
        else:
            refused, limit = trial, found
        trial = 0.5 * (allowed + refused)
    return allowed, limit
