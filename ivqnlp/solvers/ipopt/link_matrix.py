"""The links' rows as a sparse matrix, which follows the steps' rows and columns in a `SparseProblem`."""

from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.physics.links import terms as t
from ivqnlp.physics.links.terms import LinkRows
from ivqnlp.physics.scaled_site import FAR
from ivqnlp.program.index import Stages
from ivqnlp.program.link_items import SLOT_OF
from ivqnlp.solvers.ipopt.sparsity import ABSENT, Structure


class LinkMatrix(NamedTuple):
    variable_items: Ints  # These items become the further columns, in order.
    row_items: Ints  # These become the further rows.
    row_bounds: Floats  # [lower or upper, row], less what the fixed variables add.
    rows: Ints
    columns: Ints
    weights: Floats


def link_matrix(links: LinkRows, stages: Stages, structure: Structure) -> LinkMatrix:
    """A row with only fixed variables is left out. The check of the plan still sees it."""
    lengths = links.items[:, t.STOP_TERM] - links.items[:, t.FIRST_TERM]
    item = np.repeat(np.arange(len(lengths)), lengths)
    quantity, place = links.terms.T
    is_own = quantity == t.OWN
    slot, step = np.array((*SLOT_OF, 0))[quantity], np.where(is_own, 0, place)
    columns = structure.column_of[slot, step]
    columns[is_own] = (len(structure.variables) + np.cumsum(lengths == 0) - 1)[place[is_own]]

    is_free = columns != ABSENT
    fixed = np.bincount(item, np.where(is_free, 0.0, links.weights * stages.lower[slot, step]), len(lengths))
    row_items, rows = np.unique(item[is_free], return_inverse=True)
    bounds = links.bounds[row_items, : t.COST].T
    return LinkMatrix(
        np.flatnonzero(lengths == 0),
        row_items,
        unbounded_where_far(bounds) - fixed[row_items],
        len(structure.rows) + rows,
        columns[is_free],
        links.weights[is_free],
    )


def unbounded_where_far(bounds: Floats) -> Floats:
    return np.where(np.abs(bounds) == FAR, np.copysign(np.inf, bounds), bounds)
