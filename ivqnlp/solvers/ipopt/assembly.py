"""The kernels that fill Ipopt's vectors and matrices."""

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp._support.jit import hot_kernel, inline
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import equations as term
from ivqnlp.program import index as ix
from ivqnlp.program.index import Stages
from ivqnlp.solvers.ipopt.sparsity import ABSENT, Scatter


@inline
def _multiplier(y: Floats, row_of: Ints, row: int, k: int) -> float:
    return y[row_of[row, k]] if row_of[row, k] != ABSENT and len(y) else 0.0


@inline
def _variable(stages: Stages, x: Floats, column_of: Ints, slot: int, k: int) -> float:
    """One that has no column is fixed, or else is merged into the others and counts as 0."""
    if column_of[slot, k] != ABSENT:
        return x[column_of[slot, k]]
    return stages.lower[slot, k] if stages.lower[slot, k] == stages.upper[slot, k] else 0.0


@hot_kernel
def evaluate_all(
    scaled: ScaledSite, stages: Stages, column_of: Ints, row_of: Ints, x: Floats, y: Floats, terms: Floats
) -> None:
    """Fill `terms` at the flat x and, unless it is empty, the flat y."""
    start = stages.start_soc
    for k in range(len(terms)):
        point = term.StepPoint(
            ix.pace_of(stages, k),
            stages.given[ix.DC_SOURCE, k],
            stages.given[ix.AC_DEMAND, k],
            start,
            _variable(stages, x, column_of, ix.SOC, k),
            _variable(stages, x, column_of, ix.POWER_OUT, k),
            _variable(stages, x, column_of, ix.POWER_IN, k),
            _variable(stages, x, column_of, ix.CONVERTER, k),
            _variable(stages, x, column_of, ix.CURTAILED, k),
            _variable(stages, x, column_of, ix.IMPORT, k) - _variable(stages, x, column_of, ix.EXPORT, k),
            _variable(stages, x, column_of, ix.UNSERVED, k),
        )
        multipliers = (
            _multiplier(y, row_of, ix.CELL_BALANCE, k),
            _multiplier(y, row_of, ix.VOLTAGE_ROW, k),
            _multiplier(y, row_of, ix.START_CURRENT_ROW, k),
            _multiplier(y, row_of, ix.END_CURRENT_ROW, k),
            _multiplier(y, row_of, ix.DC_BALANCE, k),
        )
        term.evaluate(scaled, point, multipliers, terms, k)
        start = point.end


@hot_kernel
def sum_terms(terms: Floats, scatter: Scatter, out: Floats) -> None:
    """`terms` is flat."""
    for n in range(len(out)):
        out[n] = 0.0
    for n in range(len(scatter.target)):
        out[scatter.target[n]] += scatter.factor[n] * terms[scatter.source[n]]
