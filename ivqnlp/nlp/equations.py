"""Every equation of every step at one point: the one evaluation that both solvers use."""

from ivqnlp._jit import inline, inner
from ivqnlp._typing import Floats
from ivqnlp.nlp import layout as at
from ivqnlp.nlp.bus import dc_power_for
from ivqnlp.nlp.cell_step import Term, cell_power, cell_step
from ivqnlp.nlp.layout import Stages
from ivqnlp.nlp.plant import Plant

# Columns of `terms[step]`. It begins with the value of each row.
BY_START = at.ROWS  # + row: the derivative of one of the cell's four rows by the SOC at the start
BY_END = BY_START + 4
BY_POWER = BY_END + 4
SS, SE, SP, EE, EP, PP = range(BY_POWER + 4, BY_POWER + 10)  # their Hessians, summed with the multipliers
DC_SLOPE = PP + 1  # of the converter's DC power by its AC power
DC_CURVATURE = PP + 2  # of the DC balance, times its multiplier
TERMS = PP + 3


@inline
def _keep(terms: Floats, k: int, row: int, term: Term) -> None:
    terms[k, row] = term.value
    terms[k, BY_START + row] = term.s
    terms[k, BY_END + row] = term.e
    terms[k, BY_POWER + row] = term.p


@inner
def evaluate(plant: Plant, stages: Stages, x: Floats, y: Floats, terms: Floats) -> None:
    """Fill `terms[step, column]` at the variables x and the multipliers y."""
    given = stages.given
    start = stages.start_soc
    for k in range(x.shape[1]):
        end = x[at.SOC, k]
        power_out, power_in = x[at.POWER_OUT, k], x[at.POWER_IN, k]
        a, b, c, d = cell_step(plant, given[at.RATE, k], start, end, cell_power(plant, power_out, power_in))
        ya, yb = y[at.CELL_BALANCE, k], y[at.VOLTAGE_ROW, k]
        yc, yd = y[at.START_CURRENT_ROW, k], y[at.END_CURRENT_ROW, k]
        _keep(terms, k, at.CELL_BALANCE, a)
        _keep(terms, k, at.VOLTAGE_ROW, b)
        _keep(terms, k, at.START_CURRENT_ROW, c)
        _keep(terms, k, at.END_CURRENT_ROW, d)
        terms[k, SS] = ya * a.ss + yb * b.ss + yc * c.ss + yd * d.ss
        terms[k, SE] = ya * a.se + yb * b.se + yc * c.se + yd * d.se
        terms[k, SP] = ya * a.sp + yb * b.sp + yc * c.sp + yd * d.sp
        terms[k, EE] = ya * a.ee + yb * b.ee + yc * c.ee + yd * d.ee
        terms[k, EP] = ya * a.ep + yb * b.ep + yc * c.ep + yd * d.ep
        terms[k, PP] = ya * a.pp + yb * b.pp + yc * c.pp + yd * d.pp

        ac = x[at.CONVERTER, k]
        dc = dc_power_for(plant.loss, ac)
        curtailed_dc = plant.pv_on_dc * x[at.CURTAILED, k]
        curtailed_ac = x[at.CURTAILED, k] - curtailed_dc
        grid = x[at.IMPORT, k] - x[at.EXPORT, k] + x[at.UNSERVED, k]
        # eqs. 18 and 19
        terms[k, at.DC_BALANCE] = power_out - power_in + given[at.DC_SOURCE, k] - curtailed_dc - dc.value
        terms[k, at.AC_BALANCE] = ac + grid - curtailed_ac - given[at.AC_DEMAND, k]
        terms[k, DC_SLOPE] = dc.slope
        terms[k, DC_CURVATURE] = -y[at.DC_BALANCE, k] * dc.curvature
        start = end


@inline
def weighted_slope(terms: Floats, y: Floats, k: int, by: int) -> float:
    """The derivative of step k's cell rows, summed with their multipliers."""
    total = 0.0
    for row in range(at.END_CURRENT_ROW + 1):
        total += y[row, k] * terms[k, by + row]
    return total


@inline
def end_value(stages: Stages, soc: float) -> float:
    """Eq. 39."""
    return soc * (stages.end_slope + 0.5 * stages.end_curvature * soc)


@inline
def end_value_slope(stages: Stages, soc: float) -> float:
    return stages.end_slope + stages.end_curvature * soc


@inline
def uses(stages: Stages, slot: int) -> bool:
    return (stages.used >> slot) & 1 == 1
