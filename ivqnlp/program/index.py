"""The names of a step's variables and equations, and the arrays that describe a horizon.

Everything is scaled to be near 1: charge as SOC, voltage by the nominal voltage, power by
`ScaledSite.power_kw`, and money by `Stages.money`. Arrays are [name, step]. docs/program.md has the
equations.
"""

from typing import NamedTuple

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline, portable, zeros
from ivqnlp.physics.cell_step import Pace

# The variables. One whose two bounds are equal is fixed in its step.
SOC = 0  # It is the value at the end of the step.
POWER_OUT = 1  # The power at the battery's terminals has either sign, unless POWER_IN is in use.
POWER_IN = 2  # It is in use where charging needs a price or an efficiency of its own.
CONVERTER = 3  # This is its AC power.
CURTAILED = 4
IMPORT = 5  # It has either sign, unless EXPORT is in use.
EXPORT = 6
UNSERVED = 7
VARIABLES = 8

# The cell's limits. An interior-point method gives each a slack variable, so they follow the variables.
# A slot is a variable or one of these.
VOLTAGE = 8
START_CURRENT = 9
END_CURRENT = 10
SLOTS = 11

# `Stages.used` has a bit for each slot in use, and then these.
DIRECTIONS = SLOTS  # Some step has a direction to settle between the passes of a solver.
NEGATIVE_PRICES = SLOTS + 1
SEVERAL_OPTIMA = SLOTS + 2

# The equations. The limit in a slot is row `slot - LIMIT_OFFSET`.
CELL_BALANCE = 0
VOLTAGE_ROW = 1
START_CURRENT_ROW = 2
END_CURRENT_ROW = 3
DC_BALANCE = 4
AC_BALANCE = 5
ROWS = 6
LIMIT_OFFSET = VOLTAGE - VOLTAGE_ROW

# What is given for each step. The equations read the first four.
RATE = 0  # This and LEAK make the step's `Pace`.
DC_SOURCE = 1  # The DC bus has this surplus while all variables are 0.
AC_DEMAND = 2  # The AC bus lacks this much while all variables are 0.
LEAK = 3
DRAIN = 4
MODE = 5
LIMIT_BITS = 6  # It has the bit of each slot whose limit can bind in this step.
BUY = 7  # One unit of import truly costs this over the step, whichever price IMPORT has at present.
SELL = 8
GIVENS = 9

# The converter's modes. The last two are for one that has a least power.
ON, OFF, INVERTING, RECTIFYING = range(4)


class Stages(NamedTuple):
    """One horizon. The objective is `cost` times the variables, less the end value."""

    lower: Floats
    upper: Floats
    cost: Floats
    given: Floats
    used: int
    start_soc: float
    end_slope: float  # The end value is end_slope·s + end_curvature·s²/2.
    end_curvature: float
    money: float  # One unit of the objective is worth this much.


class Iterate(NamedTuple):
    """A primal and dual point. With links, each array has a further row for each of their tracks."""

    x: Floats  # [slot, step]
    y: Floats  # [row, step]. These multipliers of the equations are added to the objective.
    z_lower: Floats  # [slot, step]. These are the multipliers of the bounds.
    z_upper: Floats


@portable
def new_iterate(steps: int, tracks: int) -> Iterate:
    return iterate_in(zeros(iterate_rows(tracks), steps), tracks)


@inline
def iterate_rows(tracks: int) -> int:
    return 3 * (SLOTS + tracks) + ROWS + tracks


@portable
def iterate_in(rows: Floats, tracks: int) -> Iterate:
    n = SLOTS + tracks
    return Iterate(rows[:n], rows[3 * n :], rows[n : 2 * n], rows[2 * n : 3 * n])


@inline
def uses(stages: Stages, bit: int) -> bool:
    return (stages.used >> bit) & 1 == 1


@inline
def uses_row(stages: Stages, row: int) -> bool:
    return not VOLTAGE_ROW <= row <= END_CURRENT_ROW or uses(stages, row + LIMIT_OFFSET)


@inline
def pace_of(stages: Stages, k: int) -> Pace:
    return Pace(stages.given[RATE, k], stages.given[LEAK, k])
