"""Every equation of a step at one point: the one evaluation that both solvers use."""

from typing import NamedTuple

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline
from ivqnlp._support.lanes import put
from ivqnlp.physics.buses import Flows, surplus
from ivqnlp.physics.cell_step import CellStep, Pace, Term, cell_power, held_power_step, one_point_step
from ivqnlp.physics.converter import dc_power_for
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.index import Stages

# Columns of `terms[step]`. It begins with the value of each row.
BY_START = ix.ROWS  # Add one of the cell's four rows, for its derivative by the SOC at the start.
BY_END = BY_START + 4
BY_POWER = BY_END + 4
# These are the Hessians of those rows, summed with their multipliers.
SS, SE, SP, EE, EP, PP = range(BY_POWER + 4, BY_POWER + 10)
DC_SLOPE = PP + 1  # This is the derivative of the converter's DC power by its AC power.
DC_CURVATURE = PP + 2  # This is the DC balance's second derivative, times its multiplier.
TERMS = PP + 3


class StepPoint(NamedTuple):
    """One step's data and variables as floats, or those of four steps as `Lanes`."""

    pace: Pace
    dc_source: float
    ac_demand: float
    start: float
    end: float
    power_out: float
    power_in: float
    converter: float
    curtailed: float
    net_import: float
    unserved: float


# The multipliers of the rows that are curved: the cell's four, and the DC balance.
Multipliers = tuple[float, float, float, float, float]


@inline
def _put_row(terms: Floats, k: int, row: int, term: Term) -> None:
    put(terms, k, row, term.value)
    put(terms, k, BY_START + row, term.s)
    put(terms, k, BY_END + row, term.e)
    put(terms, k, BY_POWER + row, term.p)


@inline
def _put_cell(terms: Floats, k: int, step: CellStep, y: Multipliers) -> None:
    a, b, c, d = step
    _put_row(terms, k, ix.CELL_BALANCE, a)
    _put_row(terms, k, ix.VOLTAGE_ROW, b)
    _put_row(terms, k, ix.START_CURRENT_ROW, c)
    _put_row(terms, k, ix.END_CURRENT_ROW, d)
    put(terms, k, SS, y[0] * a.ss + y[1] * b.ss + y[2] * c.ss + y[3] * d.ss)
    put(terms, k, SE, y[0] * a.se + y[1] * b.se + y[2] * c.se + y[3] * d.se)
    put(terms, k, SP, y[0] * a.sp + y[1] * b.sp + y[2] * c.sp + y[3] * d.sp)
    put(terms, k, EE, y[0] * a.ee + y[1] * b.ee + y[2] * c.ee + y[3] * d.ee)
    put(terms, k, EP, y[0] * a.ep + y[1] * b.ep + y[2] * c.ep + y[3] * d.ep)
    put(terms, k, PP, y[0] * a.pp + y[1] * b.pp + y[2] * c.pp + y[3] * d.pp)


@inline
def evaluate(scaled: ScaledSite, x: StepPoint, y: Multipliers, terms: Floats, k: int) -> None:
    """Fill `terms[k]`."""
    power = cell_power(scaled, x.power_out, x.power_in)
    if scaled.holds_power:
        _put_cell(terms, k, held_power_step(scaled, x.pace, x.start, x.end, power), y)
    else:
        _put_cell(terms, k, one_point_step(scaled, x.pace, x.start, x.end, power), y)

    dc = dc_power_for(scaled.loss, x.converter)
    battery, loss = x.power_out - x.power_in, dc.value - x.converter
    # PV and load are among the givens.
    flows = Flows(battery, 0.0, x.curtailed, x.converter, loss, x.net_import, x.unserved, 0.0)
    left_over = surplus(scaled.rules.pv_on_dc, flows)
    put(terms, k, ix.DC_BALANCE, left_over.dc + x.dc_source)
    put(terms, k, ix.AC_BALANCE, left_over.ac - x.ac_demand)
    put(terms, k, DC_SLOPE, dc.slope)
    put(terms, k, DC_CURVATURE, -y[ix.DC_BALANCE] * dc.curvature)


@inline
def end_value(stages: Stages, soc: float) -> float:
    """What the charge left at the end is worth (eq. 39 of the paper)."""
    return soc * (stages.end_slope + 0.5 * stages.end_curvature * soc)


@inline
def end_value_slope(stages: Stages, soc: float) -> float:
    return stages.end_slope + stages.end_curvature * soc
