"""Where each step's terms go in the constraint vector, the sparse Jacobian and the sparse Hessian."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ivqnlp._jit import hot_kernel, inline
from ivqnlp._typing import Floats, Ints
from ivqnlp.nlp import equations as term
from ivqnlp.nlp import layout as at
from ivqnlp.nlp.layout import Stages
from ivqnlp.nlp.plant import Plant

ABSENT = -1
START_SOC = at.VARIABLES  # a further row of the column map: the SOC of the step before
ONE = term.TERMS  # a further column of `terms`, for constant entries
END_CURVATURE = term.TERMS + 1  # likewise, and 0 in all but the last step
WIDTH = term.TERMS + 2

# (row or first variable, variable, column of `terms`, factor)
Entry = tuple[int, int, int, float]


class Scatter(NamedTuple):
    """out[target] += factor · terms.flat[source]"""

    target: Ints
    source: Ints
    factor: Floats


class Pattern(NamedTuple):
    rows: Ints
    columns: Ints
    scatter: Scatter


def jacobian_entries(plant: Plant) -> Iterator[Entry]:
    for row in range(at.END_CURRENT_ROW + 1):
        if not plant.holds_power or row in (at.CELL_BALANCE, at.START_CURRENT_ROW):
            yield row, START_SOC, term.BY_START + row, 1.0
        if not plant.holds_power or row != at.START_CURRENT_ROW:
            yield row, at.SOC, term.BY_END + row, 1.0
        if plant.holds_power or row == at.CELL_BALANCE:
            yield row, at.POWER_OUT, term.BY_POWER + row, plant.out_factor
            yield row, at.POWER_IN, term.BY_POWER + row, -plant.in_factor
    yield at.DC_BALANCE, at.POWER_OUT, ONE, 1.0
    yield at.DC_BALANCE, at.POWER_IN, ONE, -1.0
    yield at.DC_BALANCE, at.CONVERTER, term.DC_SLOPE, -1.0
    yield at.DC_BALANCE if plant.pv_on_dc else at.AC_BALANCE, at.CURTAILED, ONE, -1.0
    for variable, sign in ((at.CONVERTER, 1.0), (at.IMPORT, 1.0), (at.EXPORT, -1.0), (at.UNSERVED, 1.0)):
        yield at.AC_BALANCE, variable, ONE, sign


def hessian_entries(plant: Plant) -> Iterator[Entry]:
    """The lower triangle: the first variable never comes before the second."""
    yield at.CONVERTER, at.CONVERTER, term.DC_CURVATURE, 1.0
    yield at.SOC, at.SOC, END_CURVATURE, 1.0
    if plant.is_bucket:
        return
    yield START_SOC, START_SOC, term.SS, 1.0
    yield at.SOC, at.SOC, term.EE, 1.0
    if not plant.holds_power:
        yield at.SOC, START_SOC, term.SE, 1.0
        return
    for variable, sign in ((at.POWER_OUT, 1.0), (at.POWER_IN, -1.0)):
        yield variable, START_SOC, term.SP, sign
        yield variable, at.SOC, term.EP, sign
        yield variable, variable, term.PP, 1.0
    yield at.POWER_IN, at.POWER_OUT, term.PP, -1.0


def pattern(entries: Iterator[Entry], row_of: Ints, column_of: Ints, width: int) -> Pattern:
    """Repeat one step's entries over all steps, drop the absent, and merge those that meet."""
    first, second, source, factor = (np.array(field) for field in zip(*entries, strict=True))
    rows, columns = row_of[first].T, column_of[second].T
    wanted = (rows != ABSENT) & (columns != ABSENT)
    wanted[:-1, source == END_CURVATURE] = False
    step, entry = np.nonzero(wanted)
    places, target = np.unique(rows[wanted] * width + columns[wanted], return_inverse=True)
    return Pattern(
        places // width, places % width, Scatter(target, step * WIDTH + source[entry], factor[entry])
    )


class Buffers(NamedTuple):
    """The maps from [name, step] to the flat vectors, and room to evaluate in."""

    column_of: Ints
    row_of: Ints
    terms: Floats


@inline
def _pick(flat: Floats, index_of: Ints, name: int, k: int) -> float:
    return flat[index_of[name, k]] if index_of[name, k] != ABSENT and len(flat) else 0.0


@hot_kernel
def assemble(
    plant: Plant, stages: Stages, buffers: Buffers, x: Floats, y: Floats, scatter: Scatter, out: Floats
) -> None:
    """Evaluate all steps at the flat x and, unless it is empty, the flat y; add the wanted terms to `out`."""
    column_of, row_of, terms = buffers
    start = stages.start_soc
    for k in range(len(terms)):
        point = term.StepPoint(
            stages.given[at.RATE, k],
            stages.given[at.DC_SOURCE, k],
            stages.given[at.AC_DEMAND, k],
            start,
            _pick(x, column_of, at.SOC, k),
            _pick(x, column_of, at.POWER_OUT, k),
            _pick(x, column_of, at.POWER_IN, k),
            _pick(x, column_of, at.CONVERTER, k),
            _pick(x, column_of, at.CURTAILED, k),
            _pick(x, column_of, at.IMPORT, k)
            - _pick(x, column_of, at.EXPORT, k)
            + _pick(x, column_of, at.UNSERVED, k),
        )
        multipliers = (
            _pick(y, row_of, at.CELL_BALANCE, k),
            _pick(y, row_of, at.VOLTAGE_ROW, k),
            _pick(y, row_of, at.START_CURRENT_ROW, k),
            _pick(y, row_of, at.END_CURRENT_ROW, k),
            _pick(y, row_of, at.DC_BALANCE, k),
        )
        term.evaluate(plant, point, multipliers, terms, k)
        start = point.end
    for n in range(len(scatter.target)):
        source = scatter.source[n]
        out[scatter.target[n]] += scatter.factor[n] * terms[source // WIDTH, source % WIDTH]
