"""The border's arrays."""

from typing import NamedTuple

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.solvers.riccati.workspace import SLOT_FIELDS

# An item is a bounded variable as in the workspace, with these fields after its own. For a row, that variable
# is its slack, and RESIDUAL is the weighted sum less the slack. IS_ROW is 1 or 0.
Y, Y_STEP, RESIDUAL, VARIANCE, MEAN, IS_ROW, OWN_COST, ITEM_FIELDS = range(SLOT_FIELDS, SLOT_FIELDS + 8)

# The filter runs a list of operations on registers. Register 0 is the SOC at the present edge, and each other
# is an open row's sum so far, or a variable of a link.
OPERATION_COLUMNS = KIND, REGISTER, OPERAND = range(3)
BIRTH = 0  # The register becomes the variable of an item.
WEIGH = 1  # The register will gain a quantity of the coming step, times the weight.
# Its operand is 4·step + quantity. That of the others is a step, a register, or the place of an item.
CROSS = 2  # Go through a step.
ADD = 3  # The register gains another register, times the weight.
OBSERVE = 4  # The register is the whole row of an item. It is then free.
FORGET = 5  # The register's variable is in no later row.


class Terms(NamedTuple):
    """Terms of rows. `row` is the flat place of a row's first field in `items`, and `place` a variable's."""

    row: Ints
    place: Ints
    weight: Floats


class Border(NamedTuple):
    items: Floats  # [block, field, lane]
    of_steps: Terms  # These weigh variables in the workspace's state.
    of_items: Terms  # These weigh variables in `items`.
    step_costs: Floats  # For each of `of_steps`, its variable's own cost.
    operations: Ints
    weights: Floats  # Each operation has one.
    response: Floats
    registers: Floats  # The filter's mean, covariance and scratch.
    record: Floats  # What the filter keeps for the way back.
