"""The kernels that fill Ipopt's vectors and matrices."""

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp._support.jit import hot_kernel, inline
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import equations as term
from ivqnlp.program import index as ix
from ivqnlp.program.index import Stages
from ivqnlp.solvers.ipopt.sparsity import ABSENT, Scatter


@inline
def _pick(flat: Floats, index_of: Ints, name: int, k: int) -> float:
    return flat[index_of[name, k]] if index_of[name, k] != ABSENT and len(flat) else 0.0


@hot_kernel
def evaluate_all(
    scaled: ScaledSite, stages: Stages, column_of: Ints, row_of: Ints, x: Floats, y: Floats, terms: Floats
) -> None:
    """Fill `terms` at the flat x and, unless it is empty, the flat y."""
    start = stages.start_soc
    for k in range(len(terms)):
        point = term.StepPoint(
            stages.given[ix.RATE, k],
            stages.given[ix.DC_SOURCE, k],
            stages.given[ix.AC_DEMAND, k],
            start,
            _pick(x, column_of, ix.SOC, k),
            _pick(x, column_of, ix.POWER_OUT, k),
            _pick(x, column_of, ix.POWER_IN, k),
            _pick(x, column_of, ix.CONVERTER, k),
            _pick(x, column_of, ix.CURTAILED, k),
            _pick(x, column_of, ix.IMPORT, k)
            - _pick(x, column_of, ix.EXPORT, k)
            + _pick(x, column_of, ix.UNSERVED, k),
        )
        multipliers = (
            _pick(y, row_of, ix.CELL_BALANCE, k),
            _pick(y, row_of, ix.VOLTAGE_ROW, k),
            _pick(y, row_of, ix.START_CURRENT_ROW, k),
            _pick(y, row_of, ix.END_CURRENT_ROW, k),
            _pick(y, row_of, ix.DC_BALANCE, k),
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
