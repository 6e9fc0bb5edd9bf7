"""The nonlinear program in the form that cyipopt takes."""

import numpy as np
from numpy.typing import ArrayLike

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.errors import InputError
from ivqnlp.program import index as ix
from ivqnlp.program import link_items as item
from ivqnlp.program.equations import end_value, end_value_slope
from ivqnlp.program.index import Iterate
from ivqnlp.program.program import Program, empty_point
from ivqnlp.program.start import COLD, start_from
from ivqnlp.solvers.ipopt import sparsity
from ivqnlp.solvers.ipopt.assembly import evaluate_all, sum_terms
from ivqnlp.solvers.ipopt.link_matrix import link_matrix, unbounded_where_far
from ivqnlp.solvers.ipopt.sparsity import ABSENT, LIMIT_ROWS, Scatter

Duals = tuple[Floats, Floats, Floats]
_LIMITS = slice(ix.VARIABLES, ix.SLOTS)
_NO_MULTIPLIERS = np.empty(0)


class SparseProblem:
    """A program as vectors and sparse matrices. The public `Problem` says what its attributes are."""

    n: int
    m: int
    lb: Floats
    ub: Floats
    cl: Floats
    cu: Floats

    def __init__(self, program: Program) -> None:
        self._program, self._scaled, self._stages = program, program.scaled, program.stages
        self.objective_unit = program.stages.money
        lower, upper, cost = (array[: ix.VARIABLES] for array in program.stages[:3])
        present = lower < upper
        present[ix.SOC] = True
        self._structure = structure = sparsity.structure_of(program.scaled, program.stages, present)
        self._last_soc = int(structure.column_of[ix.SOC, -1])
        self.lb, self.ub, self._cost = (array.take(structure.variables) for array in (lower, upper, cost))
        self._fixed_cost = float(cost[ix.POWER_OUT].dot(lower[ix.POWER_OUT] * ~present[ix.POWER_OUT]))

        row_bounds = np.zeros((2, ix.ROWS, present.shape[1]))
        row_bounds[:, LIMIT_ROWS] = program.stages.lower[_LIMITS], program.stages.upper[_LIMITS]
        self.cl, self.cu = (unbounded_where_far(bounds.take(structure.rows)) for bounds in row_bounds)
        self._links = None
        if program.rows is not None:
            self._links = links = link_matrix(program.rows, program.stages, structure)
            lowest, highest, prices = program.rows.bounds[links.variable_items].T
            self.lb, self.ub = np.r_[self.lb, lowest], np.r_[self.ub, unbounded_where_far(highest)]
            self._cost = np.r_[self._cost, prices]
            self.cl, self.cu = np.r_[self.cl, links.row_bounds[0]], np.r_[self.cu, links.row_bounds[1]]
        self.n, self.m = len(self.lb), len(self.cl)

        self._terms = np.zeros((present.shape[1], sparsity.WIDTH))
        self._terms[:, sparsity.ONE] = 1.0
        self._evaluated_at = b""

    @property
    def x0(self) -> Floats:
        point = empty_point(self._program)
        start_from(self._scaled, self._stages, COLD, point)
        return flatten(self, point, 0.0)[0]

    def objective(self, x: Floats) -> float:
        return float(self._cost.dot(x)) + self._fixed_cost - end_value(self._stages, float(x[self._last_soc]))

    def gradient(self, x: Floats) -> Floats:
        gradient = self._cost.copy()
        gradient[self._last_soc] -= end_value_slope(self._stages, float(x[self._last_soc]))
        return gradient

    def constraints(self, x: Floats) -> Floats:
        values = self._assemble(x, _NO_MULTIPLIERS, self._structure.values, self.m)
        if self._links is not None:
            rows, columns, weights = self._links.rows, self._links.columns, self._links.weights
            values += np.bincount(rows, weights * np.asarray(x)[columns], self.m)
        return values

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        rows, columns, _ = self._structure.jacobian
        if self._links is None:
            return rows.copy(), columns.copy()
        return np.r_[rows, self._links.rows], np.r_[columns, self._links.columns]

    def jacobian(self, x: Floats) -> Floats:
        rows, _, scatter = self._structure.jacobian
        values = self._assemble(x, _NO_MULTIPLIERS, scatter, len(rows))
        return values if self._links is None else np.concatenate((values, self._links.weights))

    def hessianstructure(self) -> tuple[Ints, Ints]:
        """Of the lower triangle."""
        return self._structure.hessian.rows.copy(), self._structure.hessian.columns.copy()

    def hessian(self, x: Floats, lagrange: Floats, obj_factor: float) -> Floats:
        rows, _, scatter = self._structure.hessian
        self._terms[-1, sparsity.END_CURVATURE] = -obj_factor * self._stages.end_curvature
        return self._assemble(x, vector("lagrange", lagrange, self.m), scatter, len(rows))

    def _assemble(self, x: Floats, y: Floats, scatter: Scatter, size: int) -> Floats:
        x, out = vector("x", x, self.n), np.empty(size)
        # Ipopt asks for the constraints and then the Jacobian at one point.
        key = x.tobytes()
        if len(y) or key != self._evaluated_at:
            evaluate_all(self._scaled, self._stages, *self._structure[:2], x, y, self._terms)
            self._evaluated_at = key
        sum_terms(self._terms.ravel(), scatter, out)
        return out

    def by_slot(self, x: Floats) -> Floats:
        """The variables and the values of the limits, as [slot, step]."""
        self.constraints(x)
        columns = self._structure.column_of[: ix.VARIABLES]
        variables = np.where(columns == ABSENT, self._stages.lower[: ix.VARIABLES], x[columns])
        values = np.vstack([variables, self._terms.T[LIMIT_ROWS]])
        if self._structure.merges_power:
            values[ix.POWER_OUT] = -self._terms[:, ix.DC_BALANCE]
        return values


def nonzeros(problem: SparseProblem) -> int:
    """In the Jacobian and the Hessian's lower triangle."""
    of_links = 0 if problem._links is None else len(problem._links.rows)
    return len(problem._structure.jacobian.rows) + len(problem._structure.hessian.rows) + of_links


def flatten(problem: SparseProblem, point: Iterate, share: float) -> tuple[Floats, Duals]:
    """A point as Ipopt's x and multipliers. `share` says how much of it is an earlier solution."""
    variables, rows = problem._structure.variables, problem._structure.rows
    x, z_lower, z_upper = (part.take(variables) for part in (point.x, point.z_lower, point.z_upper))
    y, links, link_rows = point.y.take(rows), problem._links, problem._program.rows
    if links is not None and link_rows is not None:
        items = np.empty((len(item.ITEM_FIELDS), len(link_rows.items)))
        item.start_items(link_rows, point, share, items)
        own, y = items[:, links.variable_items], np.r_[y, items[item.Y, links.row_items]]
        x, z_lower, z_upper = (
            np.r_[x, own[item.VALUE]],
            np.r_[z_lower, own[item.Z_LOWER]],
            np.r_[z_upper, own[item.Z_UPPER]],
        )
    return x, (y, z_lower, z_upper)


def unflatten(problem: SparseProblem, x: Floats, duals: Duals) -> Iterate:
    point, structure = empty_point(problem._program), problem._structure
    point.x[: ix.SLOTS] = problem.by_slot(x)
    point.y[: ix.ROWS] = _spread(duals[0], structure.row_of)
    for part, values, sign in ((point.z_lower, duals[1], -1.0), (point.z_upper, duals[2], 1.0)):
        part[: ix.VARIABLES] = _spread(values, structure.column_of[: ix.VARIABLES])
        part[_LIMITS] = np.maximum(sign * point.y[LIMIT_ROWS], 0.0)
    links, link_rows = problem._links, problem._program.rows
    if links is not None and link_rows is not None:
        items, y = np.zeros((len(item.ITEM_FIELDS), len(link_rows.items))), duals[0][len(structure.rows) :]
        for field, values in ((item.VALUE, x), (item.Z_LOWER, duals[1]), (item.Z_UPPER, duals[2])):
            items[field, links.variable_items] = values[len(structure.variables) :]
        items[item.Y :, links.row_items] = y, np.maximum(-y, 0.0), np.maximum(y, 0.0)
        item.store_items(link_rows, items, point)
    return point


def _spread(flat: Floats, index_of: Ints) -> Floats:
    return np.where(index_of == ABSENT, 0.0, flat[index_of])


def vector(name: str, values: ArrayLike, size: int) -> Floats:
    vector = np.ascontiguousarray(values, np.float64)
    if vector.shape != (size,):
        raise InputError(f"{name} has shape {vector.shape}. This problem needs {size} values.")
    return vector
