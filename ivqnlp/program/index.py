"""The names of a step's variables and equations, and the arrays that describe a horizon.

Everything is scaled to be near 1: charge as SOC, voltage by the nominal voltage, power by
`ScaledSite.power_kw`, and money by `Stages.money`. Arrays are [name, step].
"""

from typing import NamedTuple

from ivqnlp._support.arrays import Floats

# Variables. One whose bounds are equal is absent from its step.
SOC = 0  # at the end of the step
POWER_OUT = 1  # the battery's DC power, of either sign unless POWER_IN is present
POWER_IN = 2  # present where charging needs its own price or efficiency
CONVERTER = 3  # AC power
CURTAILED = 4
IMPORT = 5  # of either sign unless EXPORT is present
EXPORT = 6
UNSERVED = 7
VARIABLES = 8

# Limits on functions of the variables. They follow the variables, as an interior-point method
# gives each a slack variable.
VOLTAGE = 8
START_CURRENT = 9
END_CURRENT = 10
SLOTS = 11
DIRECTIONS = SLOTS  # no slot, but a bit of `Stages.used`: there are directions to settle

# A solver may overstep a bound by this, so that a problem with one feasible point still has an interior.
RELAXATION = 1e-9

# Equations. Limit `slot` is row `slot - LIMIT_OFFSET`.
CELL_BALANCE = 0
VOLTAGE_ROW = 1
START_CURRENT_ROW = 2
END_CURRENT_ROW = 3
DC_BALANCE = 4
AC_BALANCE = 5
ROWS = 6
LIMIT_OFFSET = VOLTAGE - VOLTAGE_ROW

# What is given for each step.
RATE = 0  # the power that would move the SOC by 1 at nominal voltage
DC_SOURCE = 1  # PV on the DC bus
AC_DEMAND = 2  # load less PV on the AC bus
LIMIT_BITS = 3  # bit `slot` is set if that limit can bind in this step
BUY = 4  # the true cost of unit import over the step
SELL = 5
GIVENS = 6

FAR = 1e6  # a bound that stands for none


class Stages(NamedTuple):
    """One horizon. The objective is `cost` times the variables, less the end value."""

    lower: Floats
    upper: Floats
    cost: Floats
    given: Floats
    used: int  # bit `slot` is set if any step has that variable or limit
    start_soc: float
    end_slope: float  # the end value is end_slope·s + end_curvature·s²/2
    end_curvature: float
    money: float  # what 1 of the objective is worth


class Iterate(NamedTuple):
    """A primal and dual point."""

    x: Floats  # [slot, step]
    y: Floats  # [row, step]: multipliers of the equations, added to the objective
    z_lower: Floats  # [slot, step]: multipliers of the bounds
    z_upper: Floats
