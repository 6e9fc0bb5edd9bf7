"""A point of the program into the method's workspace, and back.

The first block is filled up with steps that take no time: their battery is fixed at rest and leaks nothing.
"""

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, inline
from ivqnlp._support.lanes import WIDTH
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.index import Iterate, Stages, uses
from ivqnlp.program.start import COLD_GAP, slacks
from ivqnlp.solvers.riccati import workspace as w
from ivqnlp.solvers.riccati.stage.fields import FIRST_SLOT, SCRATCH_FIELDS, Y_STEP, Y, slot_fields
from ivqnlp.solvers.riccati.tuning import TUNING
from ivqnlp.solvers.riccati.workspace import Workspace


@inline
def fillers(stages: Stages) -> int:
    return -stages.lower.shape[1] % WIDTH


@inline
def set_one(state: Floats, k: int, field: int, value: float) -> None:
    state[k >> 2, field, k & 3] = value


@inline
def set_slot(state: Floats, k: int, first: int, fields: tuple[float, ...]) -> None:
    """`fields` are those before STEP."""
    for n in range(w.STEP):
        set_one(state, k, first + n, fields[n])
    set_one(state, k, first + w.STEP, 0.0)


@inline
def centred(x: float, slack: float, gap: float) -> tuple[float, ...]:
    """The fields of a variable that costs nothing and lies midway between its bounds."""
    return x, slack, slack, gap / slack, gap / slack, 0.0


@hot_kernel
def load(scaled: ScaledSite, stages: Stages, point: Iterate, gap: float) -> Workspace:
    """`gap` is the point's typical slack times multiplier."""
    steps, filler = point.x.shape[1], fillers(stages)
    blocks = (steps + filler) // WIDTH
    state = np.empty((blocks, slot_fields(stages, ix.SLOTS), WIDTH))
    for k in range(filler + steps):
        source, is_real = max(k - filler, 0), k >= filler
        for given, filled in enumerate((stages.given[ix.RATE, 0], 0.0, scaled.idle, 0.0)):
            set_one(state, k, given, stages.given[given, source] if is_real else filled)
        for row in range(ix.ROWS):
            set_one(state, k, Y + row, point.y[row, source] if is_real or row == ix.CELL_BALANCE else 0.0)
            set_one(state, k, Y_STEP + row, 0.0)
        first = FIRST_SLOT
        for slot in range(ix.SLOTS):
            if not uses(stages, slot):
                continue
            x, lower, upper = point.x[slot, source], stages.lower[slot, source], stages.upper[slot, source]
            if not is_real:
                is_free = slot in (ix.SOC, ix.CONVERTER, ix.IMPORT) or slot >= ix.VARIABLES
                if slot < ix.VARIABLES:
                    x = stages.start_soc if slot == ix.SOC else scaled.idle if slot == ix.CONVERTER else 0.0
                fields = centred(x, TUNING.loose_slack if is_free else TUNING.pinned_slack, gap)
            elif lower == upper:
                fields = centred(lower, TUNING.pinned_slack, gap)
            else:
                below, above = slacks(x, lower, upper)
                z_lower, z_upper = point.z_lower[slot, source], point.z_upper[slot, source]
                fields = (x, below, above, z_lower, z_upper, stages.cost[slot, source])
            set_slot(state, k, first, fields)
            first += w.SLOT_FIELDS
    progress = np.empty(w.PROGRESS_ENTRIES)
    for n in range(w.FILTER):
        progress[n] = 0.0
    progress[w.BOLD] = gap < COLD_GAP and steps > TUNING.bold_steps
    scratch, gains = np.empty((blocks, SCRATCH_FIELDS, WIDTH)), np.empty((blocks, w.GAIN_FIELDS, WIDTH))
    return Workspace(state, scratch, gains, progress)


@hot_kernel
def store(stages: Stages, state: Floats, point: Iterate) -> None:
    filler = fillers(stages)
    for k in range(point.x.shape[1]):
        block, n = (k + filler) >> 2, (k + filler) & 3
        for row in range(ix.ROWS):
            point.y[row, k] = state[block, Y + row, n]
        first = FIRST_SLOT
        for slot in range(ix.SLOTS):
            if uses(stages, slot):
                if stages.lower[slot, k] != stages.upper[slot, k]:
                    point.x[slot, k] = state[block, first + w.X, n]
                    point.z_lower[slot, k] = state[block, first + w.Z_LOWER, n]
                    point.z_upper[slot, k] = state[block, first + w.Z_UPPER, n]
                elif stages.lower[slot, k] != 0.0:
                    point.x[slot, k] = stages.lower[slot, k]
                first += w.SLOT_FIELDS
