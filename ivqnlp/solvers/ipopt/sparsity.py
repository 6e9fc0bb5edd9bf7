"""Where each step's terms go in the constraint vector, the sparse Jacobian and the sparse Hessian."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Flags, Floats, Ints
from ivqnlp.physics.buses import Flows, surplus
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import equations as term
from ivqnlp.program import index as ix
from ivqnlp.program.index import Stages

ABSENT = -1
START_SOC = ix.VARIABLES  # This further row of the column map is the SOC of the step before.
ONE = term.TERMS  # This further column of `terms` serves the constant entries.
END_CURVATURE = term.TERMS + 1  # This further column is 0 in all but the last step.
WIDTH = term.TERMS + 2
LIMIT_ROWS = slice(ix.VOLTAGE_ROW, ix.END_CURRENT_ROW + 1)
_LONGEST_REMEMBERED = 1000
_UNIT_FLOWS = {
    ix.POWER_OUT: Flows(battery=1.0),
    ix.POWER_IN: Flows(battery=-1.0),
    ix.CONVERTER: Flows(converter=1.0),
    ix.CURTAILED: Flows(curtailed=1.0),
    ix.IMPORT: Flows(net_import=1.0),
    ix.EXPORT: Flows(net_import=-1.0),
    ix.UNSERVED: Flows(unserved=1.0),
}

# An entry is a row or a first variable, a variable, a column of `terms`, and a factor.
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


class Shape(NamedTuple):
    """All that the structure depends on, in a form that can be hashed."""

    holds_power: bool
    is_bucket: bool
    out_factor: float
    in_factor: float
    pv_on_dc: float
    merges_power: bool
    present: bytes  # It has a flag for each variable and step.
    limit_bits: bytes


class Structure(NamedTuple):
    column_of: Ints  # [variable or START_SOC, step]
    row_of: Ints  # [row, step]
    variables: Ints  # Each column lies at this place in a flattened [variable, step].
    rows: Ints  # Each row lies at this place in a flattened [row, step].
    merges_power: bool
    values: Scatter
    jacobian: Pattern
    hessian: Pattern


def structure_of(scaled: ScaledSite, stages: Stages, present: Flags) -> Structure:
    # Under the paper's rules the power is a plain function of the two SOCs. Adding the cell's balance to the
    # DC balance then saves a variable and a row, unless that variable's bounds are needed.
    merges_power = not (scaled.holds_power or ix.uses(stages, ix.POWER_IN)) and bool(
        (stages.lower[ix.POWER_OUT] == scaled.min_power).all()
        and (stages.upper[ix.POWER_OUT] == scaled.max_power).all()
    )
    cell = scaled.holds_power, scaled.is_bucket, scaled.out_factor, scaled.in_factor
    limit_bits = stages.given[ix.LIMIT_BITS].astype(np.intp).tobytes()
    shape = Shape(*cell, scaled.rules.pv_on_dc, merges_power, present.tobytes(), limit_bits)
    # A control loop meets the same few short shapes again and again; long ones would only hold memory.
    return (_remembered if present.shape[1] <= _LONGEST_REMEMBERED else _structure)(shape)


def _structure(shape: Shape) -> Structure:
    has_column = np.frombuffer(shape.present, bool).reshape(ix.VARIABLES, -1).copy()
    has_row = np.ones((ix.ROWS, has_column.shape[1]), dtype=bool)
    has_row[LIMIT_ROWS] = np.frombuffer(shape.limit_bits, np.intp) >> np.c_[ix.VARIABLES : ix.SLOTS] & 1
    # A bus whose variables are all fixed would make the Jacobian singular. The check of the plan still sees
    # it.
    for bus in (ix.DC_BALANCE, ix.AC_BALANCE):
        has_row[bus] = has_column[[entry[1] for entry in _bus_entries(shape) if entry[0] == bus]].any(axis=0)
    merges_power = shape.merges_power
    has_column[ix.POWER_OUT] &= not merges_power
    has_row[ix.CELL_BALANCE] = not merges_power

    (column_of, variables), (row_of, rows) = _numbered(has_column), _numbered(has_row)
    column_of = np.vstack([column_of, np.r_[ABSENT, column_of[ix.SOC, :-1]]])
    if merges_power:
        row_of[ix.CELL_BALANCE] = row_of[ix.DC_BALANCE]
    step, row = np.nonzero(row_of.T != ABSENT)
    return Structure(
        column_of,
        row_of,
        variables,
        rows,
        merges_power,
        Scatter(row_of[row, step], step * WIDTH + row, np.ones(len(step))),
        _pattern(_jacobian_entries(shape), row_of, column_of, len(variables)),
        _pattern(_hessian_entries(shape), column_of, column_of, len(variables)),
    )


_remembered = functools.lru_cache(maxsize=16)(_structure)


def _numbered(present: Flags) -> tuple[Ints, Ints]:
    """Count through what is present, step by step: the number of each place, and the place of each number."""
    step, name = np.nonzero(present.T)
    numbers = np.full(present.shape, ABSENT)
    numbers[name, step] = np.arange(len(step))
    return numbers, name * present.shape[1] + step


def _jacobian_entries(shape: Shape) -> Iterator[Entry]:
    for row in range(ix.END_CURRENT_ROW + 1):
        if not shape.holds_power or row in (ix.CELL_BALANCE, ix.START_CURRENT_ROW):
            yield row, START_SOC, term.BY_START + row, 1.0
        if not shape.holds_power or row != ix.START_CURRENT_ROW:
            yield row, ix.SOC, term.BY_END + row, 1.0
        if shape.holds_power or row == ix.CELL_BALANCE:
            yield row, ix.POWER_OUT, term.BY_POWER + row, shape.out_factor
            yield row, ix.POWER_IN, term.BY_POWER + row, -shape.in_factor
    yield from _bus_entries(shape)


def _bus_entries(shape: Shape) -> Iterator[Entry]:
    """The buses are linear in the flows, so the surplus of one unit of a variable is its column."""
    for variable, unit in _UNIT_FLOWS.items():
        for row, factor in zip((ix.DC_BALANCE, ix.AC_BALANCE), surplus(shape.pv_on_dc, unit), strict=True):
            if factor:
                is_lossy = (row, variable) == (ix.DC_BALANCE, ix.CONVERTER)
                yield row, variable, term.DC_SLOPE if is_lossy else ONE, factor


def _hessian_entries(shape: Shape) -> Iterator[Entry]:
    """The lower triangle: the first variable never comes before the second."""
    yield ix.CONVERTER, ix.CONVERTER, term.DC_CURVATURE, 1.0
    yield ix.SOC, ix.SOC, END_CURVATURE, 1.0
    if shape.is_bucket:
        return
    yield START_SOC, START_SOC, term.SS, 1.0
    yield ix.SOC, ix.SOC, term.EE, 1.0
    if not shape.holds_power:
        yield ix.SOC, START_SOC, term.SE, 1.0
        return
    for variable, sign in ((ix.POWER_OUT, 1.0), (ix.POWER_IN, -1.0)):
        yield variable, START_SOC, term.SP, sign
        yield variable, ix.SOC, term.EP, sign
        yield variable, variable, term.PP, 1.0
    yield ix.POWER_IN, ix.POWER_OUT, term.PP, -1.0


def _pattern(entries: Iterator[Entry], row_of: Ints, column_of: Ints, width: int) -> Pattern:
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
