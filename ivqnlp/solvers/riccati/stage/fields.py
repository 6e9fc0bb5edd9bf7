"""Where the model keeps its data in the method's workspace."""

from typing import NamedTuple

from ivqnlp._support.jit import inline
from ivqnlp._support.lanes import count_bits
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.equations import TERMS
from ivqnlp.program.index import Stages
from ivqnlp.solvers.riccati.workspace import SLOT_FIELDS

# `state` begins with the givens that the equations read. Add a row to Y or Y_STEP for its multiplier and
# that one's step. The slots in use follow, with the SOC first.
Y = ix.LEAK + 1
Y_STEP = Y + ix.ROWS
FIRST_SLOT = Y_STEP + ix.ROWS

# `scratch` begins with the terms of the equations. Then come straight lines, as slope and offset: the steps
# in the two buses' multipliers and in CONVERTER by the step in battery power, and that in POWER_IN by dp.
DC_GAIN, DC_OFFSET, AC_GAIN, AC_OFFSET, CONVERTER_GAIN, CONVERTER_OFFSET = range(TERMS, TERMS + 6)
IN_GAIN, IN_OFFSET, PER_END = range(CONVERTER_OFFSET + 1, CONVERTER_OFFSET + 4)
LAST_CONVERTER, SCRATCH_FIELDS = range(
    PER_END + 1, PER_END + 3
)  # CONVERTER had this value before its last step.


class Model(NamedTuple):
    scaled: ScaledSite
    stages: Stages
    least_stiffness: float  # Every variable on the buses gets this on top of its own. Only links need it.


@inline
def slot_fields(stages: Stages, slot: int) -> int:
    """Where a slot's fields begin: each slot in use before it takes its share."""
    return FIRST_SLOT + SLOT_FIELDS * count_bits(stages.used & ((1 << slot) - 1))
