"""The solver's own copy of the problem, in blocks of four steps that it handles as `Lanes`.

Arrays are [block, field, lane], so a sweep reads memory in one stream. The first block is filled up with
steps in which nothing can happen.
"""

from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, inline
from ivqnlp._support.lanes import WIDTH, Lanes, count_bits, get, splat
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.equations import TERMS, uses
from ivqnlp.program.index import Iterate, Stages
from ivqnlp.program.start import slacks

# Fields of `state`. It begins with the rate, the DC source and the AC demand.
Y = ix.AC_DEMAND + 1  # + row
Y_STEP = Y + ix.ROWS  # + row
FIRST_SLOT = Y_STEP + ix.ROWS
# Then, for each slot in use. STEP holds the barrier problem's gradient between the two sweeps.
X, BELOW, ABOVE, Z_LOWER, Z_UPPER, COST, STEP = range(7)
SLOT_FIELDS = 7

# Fields of `scratch`, after the terms of the equations: those of `buses`, and those of `newton`.
BUS_FIELDS = range(TERMS, TERMS + 8)
SWEEP_FIELDS = range(BUS_FIELDS.stop, BUS_FIELDS.stop + 8)
_SCRATCH_FIELDS = SWEEP_FIELDS.stop
# Entries of `progress`, which lets a solve pause between iterations.
MU, ITERATIONS, LAST_LENGTH, DUAL_ERROR, BARRIER, FILTER_LENGTH, SETBACKS, DAMPING, PARDONS, FILTER = range(
    10
)
FILTER_SIZE = 32  # pairs of infeasibility and barrier objective, from FILTER on

# An absent variable needs no case of its own: it is one whose bounds are this close.
_PINNED = 1e-12
_LOOSE = 1e3


class Workspace(NamedTuple):
    state: Floats
    scratch: Floats
    progress: Floats


@inline
def slot_fields(stages: Stages, slot: int) -> int:
    """Where a slot's fields begin: each slot in use before it takes its share."""
    return FIRST_SLOT + SLOT_FIELDS * count_bits(stages.used & ((1 << slot) - 1))


@inline
def value_of(stages: Stages, state: Floats, block: int, slot: int) -> Lanes:
    return get(state, block, slot_fields(stages, slot) + X) if uses(stages, slot) else splat(0.0)


@inline
def _set(state: Floats, k: int, field: int, value: float) -> None:
    state[k >> 2, field, k & 3] = value


@inline
def _set_slot(state: Floats, k: int, first: int, fields: tuple[float, ...]) -> None:
    for n in range(STEP):
        _set(state, k, first + n, fields[n])
    _set(state, k, first + STEP, 0.0)


@hot_kernel
def load(scaled: ScaledSite, stages: Stages, point: Iterate, gap: float) -> Workspace:
    """`gap` is the point's typical slack times multiplier."""
    steps = point.x.shape[1]
    filler = -steps % WIDTH
    blocks = (steps + filler) // WIDTH
    state = np.empty((blocks, slot_fields(stages, ix.SLOTS), WIDTH))
    for k in range(filler + steps):
        source = max(k - filler, 0)
        _set(state, k, ix.RATE, stages.given[ix.RATE, source])
        _set(state, k, ix.DC_SOURCE, stages.given[ix.DC_SOURCE, source] if k >= filler else 0.0)
        _set(state, k, ix.AC_DEMAND, stages.given[ix.AC_DEMAND, source] if k >= filler else scaled.idle)
        for row in range(ix.ROWS):
            _set(state, k, Y + row, point.y[row, source] if k >= filler or row == ix.CELL_BALANCE else 0.0)
            _set(state, k, Y_STEP + row, 0.0)
        first = FIRST_SLOT
        for slot in range(ix.SLOTS):
            if not uses(stages, slot):
                continue
            x, lower, upper = point.x[slot, source], stages.lower[slot, source], stages.upper[slot, source]
            if k >= filler and lower != upper:
                below, above = slacks(x, lower, upper)
                z_lower, z_upper = point.z_lower[slot, source], point.z_upper[slot, source]
                _set_slot(state, k, first, (x, below, above, z_lower, z_upper, stages.cost[slot, source]))
            else:
                free = k < filler and (slot in (ix.SOC, ix.CONVERTER, ix.IMPORT) or slot >= ix.VARIABLES)
                room = _LOOSE if free else _PINNED
                if slot < ix.VARIABLES:
                    x = stages.start_soc if slot == ix.SOC else scaled.idle if slot == ix.CONVERTER else 0.0
                _set_slot(state, k, first, (x, room, room, gap / room, gap / room, 0.0))
            first += SLOT_FIELDS
    progress = np.empty(FILTER + 2 * FILTER_SIZE)
    for n in range(FILTER):
        progress[n] = 0.0
    return Workspace(state, np.empty((blocks, _SCRATCH_FIELDS, WIDTH)), progress)


@hot_kernel
def store(stages: Stages, state: Floats, point: Iterate) -> None:
    steps = point.x.shape[1]
    filler = -steps % WIDTH
    for k in range(steps):
        block, n = (k + filler) >> 2, (k + filler) & 3
        for row in range(ix.ROWS):
            point.y[row, k] = state[block, Y + row, n]
        first = FIRST_SLOT
        for slot in range(ix.SLOTS):
            if uses(stages, slot):
                if stages.lower[slot, k] != stages.upper[slot, k]:
                    point.x[slot, k] = state[block, first + X, n]
                    point.z_lower[slot, k] = state[block, first + Z_LOWER, n]
                    point.z_upper[slot, k] = state[block, first + Z_UPPER, n]
                first += SLOT_FIELDS
