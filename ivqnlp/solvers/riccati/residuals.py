"""Move the point, evaluate the equations there, and measure how far it is from the KKT conditions."""

import math
from typing import NamedTuple

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline, inner
from ivqnlp._support.lanes import WIDTH, Lanes, get, lane, lanes, larger, largest, put, splat, total
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.equations import StepPoint, evaluate, uses
from ivqnlp.program.index import Stages
from ivqnlp.solvers.riccati import barrier
from ivqnlp.solvers.riccati.workspace import FIRST_SLOT, MU, SLOT_FIELDS, Y_STEP, Workspace, Y, value_of


class Residuals(NamedTuple):
    infeasibility: float  # the sum of all violations; NaN if anything is
    worst_violation: float
    mean_gap: float  # of slack times multiplier: the duality gap per bound
    worst_gap: float
    largest_multiplier: float
    log_change: float  # what the move added to the sum of the slacks' logarithms


@inline
def _step_point(stages: Stages, state: Floats, block: int, start: float) -> StepPoint:
    end = value_of(stages, state, block, ix.SOC)
    net_import = value_of(stages, state, block, ix.IMPORT) - value_of(stages, state, block, ix.EXPORT)
    return StepPoint(
        get(state, block, ix.RATE),
        get(state, block, ix.DC_SOURCE),
        get(state, block, ix.AC_DEMAND),
        lanes(start, lane(end, 0), lane(end, 1), lane(end, 2)),
        end,
        value_of(stages, state, block, ix.POWER_OUT),
        value_of(stages, state, block, ix.POWER_IN),
        value_of(stages, state, block, ix.CONVERTER),
        value_of(stages, state, block, ix.CURTAILED),
        net_import + value_of(stages, state, block, ix.UNSERVED),
    )


@inline
def _moved_multiplier(state: Floats, block: int, row: int, length: float) -> Lanes:
    y = get(state, block, Y + row) + length * get(state, block, Y_STEP + row)
    put(state, block, Y + row, y)
    return y


@inline
def _sum_of_logs(v: Lanes) -> float:
    return math.log(lane(v, 0) * lane(v, 1)) + math.log(lane(v, 2) * lane(v, 3))


@inner
def advance(
    scaled: ScaledSite, stages: Stages, work: Workspace, length: float, dual_length: float
) -> Residuals:
    """Go along the Newton step, or back if `length` is negative.

    The row of a limit is left holding its distance from its slack variable.
    """
    state, terms, mu = work.state, work.scratch, work.progress[MU]
    violations = worst = gaps = worst_gap = multiplier = splat(0.0)
    growth, log_change = splat(1.0), 0.0
    start = stages.start_soc
    for block in range(len(state)):
        for first in range(FIRST_SLOT, state.shape[1], SLOT_FIELDS):
            b, factor = barrier.move(state, block, first, mu, length, dual_length)
            growth *= factor
            gaps += b.below * b.z_lower + b.above * b.z_upper
            worst_gap = larger(larger(b.below * b.z_lower, b.above * b.z_upper), worst_gap)
        # A logarithm is slow, so take one only when the running product has drifted far from 1.
        if largest(larger(growth, 1.0 / growth)) > 1e60:
            growth, log_change = splat(1.0), log_change + _sum_of_logs(growth)

        y = (
            _moved_multiplier(state, block, ix.CELL_BALANCE, dual_length),
            _moved_multiplier(state, block, ix.VOLTAGE_ROW, dual_length),
            _moved_multiplier(state, block, ix.START_CURRENT_ROW, dual_length),
            _moved_multiplier(state, block, ix.END_CURRENT_ROW, dual_length),
            _moved_multiplier(state, block, ix.DC_BALANCE, dual_length),
        )
        _moved_multiplier(state, block, ix.AC_BALANCE, dual_length)
        multiplier = larger(abs(y[ix.CELL_BALANCE]), multiplier)
        point = _step_point(stages, state, block, start)
        evaluate(scaled, point, y, terms, block)
        start = lane(point.end, WIDTH - 1)

        for row in range(ix.ROWS):
            violation = get(terms, block, row)
            if ix.VOLTAGE_ROW <= row <= ix.END_CURRENT_ROW:
                if not uses(stages, row + ix.LIMIT_OFFSET):
                    continue
                violation -= value_of(stages, state, block, row + ix.LIMIT_OFFSET)
                put(terms, block, row, violation)
            violations += abs(violation)
            worst = larger(abs(violation), worst)

    bounds = 2 * WIDTH * len(state) * ((state.shape[1] - FIRST_SLOT) // SLOT_FIELDS)
    return Residuals(
        total(violations + 0.0 * gaps),
        largest(worst),
        total(gaps) / bounds,
        largest(worst_gap),
        largest(multiplier),
        log_change + _sum_of_logs(growth),
    )
