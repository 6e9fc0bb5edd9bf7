"""The nonlinear program in the form that cyipopt takes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.errors import InputError
from ivqnlp.model.end import End
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.site import Site
from ivqnlp.physics.bill import meter_weights, trading_blocks
from ivqnlp.program import index as ix
from ivqnlp.program.equations import end_value, end_value_slope
from ivqnlp.program.index import Iterate
from ivqnlp.program.stages import new_iterate
from ivqnlp.program.start import COLD, start_from
from ivqnlp.program.task import CYCLIC, Task, check_formulation, new_task
from ivqnlp.solvers.ipopt import sparsity
from ivqnlp.solvers.ipopt.assembly import evaluate_all, sum_terms
from ivqnlp.solvers.ipopt.sparsity import ABSENT, GRID, LIMIT_ROWS, Scatter

Duals = tuple[Floats, Floats, Floats]
_LIMITS = slice(ix.VARIABLES, ix.SLOTS)
_NO_MULTIPLIERS = np.empty(0)


class _MeterRows(NamedTuple):
    rows: Ints
    columns: Ints
    weights: Floats


class Problem:
    """The program that `solve` gives to Ipopt, to inspect or to solve yourself.

        p = Problem(site, forecast, initial_soc=0.5)
        x, info = cyipopt.Problem(p.n, p.m, p, p.lb, p.ub, p.cl, p.cu).solve(p.x0)

    Variables and constraints are ordered step by step and scaled to be near 1; `unpack` undoes that.
    Where selling pays more than buying, or where PE would charge and discharge at once, this is only
    the first of the passes that `solve` makes.

    Attributes:
        n, m: The number of variables and of constraints.
        lb, ub, cl, cu: Their bounds.
        x0: A starting point.
        objective_unit: The money that 1 of `objective` stands for.
    """

    n: int
    m: int
    lb: Floats
    ub: Floats
    cl: Floats
    cu: Floats

    @check.strict_keywords
    def __init__(
        self,
        site: Site,
        forecast: Forecast,
        *,
        initial_soc: float,
        end: End = CYCLIC,
        model: str = "ivq",
        scheme: str = "safe",
    ) -> None:
        check_formulation(site, end, model, scheme)
        self._build(new_task(site, forecast, check.fraction("initial_soc", initial_soc), end, model, scheme))

    @property
    def x0(self) -> Floats:
        point = new_iterate(len(self._terms))
        start_from(self._scaled, self._stages, COLD, point)
        return flatten(self, point)[0]

    def objective(self, x: Floats) -> float:
        return float(self._cost.dot(x)) - end_value(self._stages, float(x[self._last_soc]))

    def gradient(self, x: Floats) -> Floats:
        gradient = self._cost.copy()
        gradient[self._last_soc] -= end_value_slope(self._stages, float(x[self._last_soc]))
        return gradient

    def constraints(self, x: Floats) -> Floats:
        values = self._assemble(x, _NO_MULTIPLIERS, self._structure.values, self.m)
        if self._meter is not None:
            rows, columns, weights = self._meter
            values += np.bincount(rows, weights * np.asarray(x)[columns], self.m)
        return values

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        rows, columns, _ = self._structure.jacobian
        if self._meter is None:
            return rows.copy(), columns.copy()
        return np.r_[rows, self._meter.rows], np.r_[columns, self._meter.columns]

    def jacobian(self, x: Floats) -> Floats:
        rows, _, scatter = self._structure.jacobian
        values = self._assemble(x, _NO_MULTIPLIERS, scatter, len(rows))
        return values if self._meter is None else np.concatenate((values, self._meter.weights))

    def hessianstructure(self) -> tuple[Ints, Ints]:
        """Of the lower triangle."""
        return self._structure.hessian.rows.copy(), self._structure.hessian.columns.copy()

    def hessian(self, x: Floats, lagrange: Floats, obj_factor: float) -> Floats:
        rows, _, scatter = self._structure.hessian
        self._terms[-1, sparsity.END_CURVATURE] = -obj_factor * self._stages.end_curvature
        return self._assemble(x, _vector("lagrange", lagrange, self.m), scatter, len(rows))

    def unpack(self, x: ArrayLike) -> dict[str, Floats]:
        """The quantities in x, named and in the units of a `Plan`."""
        values = self._by_slot(_vector("x", x, self.n))
        kw = values * self._scaled.power_kw
        net_kw = kw[ix.IMPORT] - kw[ix.EXPORT]
        return {
            "soc": np.r_[self._stages.start_soc, values[ix.SOC]],
            "battery_kw": kw[ix.POWER_OUT] - kw[ix.POWER_IN],
            "converter_kw": kw[ix.CONVERTER],
            "import_kw": np.maximum(net_kw, 0.0),
            "export_kw": np.maximum(-net_kw, 0.0),
            "curtailed_kw": kw[ix.CURTAILED],
            "unserved_kw": kw[ix.UNSERVED],
        }

    def _build(self, task: Task) -> None:
        self._scaled, self._stages = task.scaled, task.stages
        self.objective_unit = task.stages.money
        lower, upper, cost, owner = _shared_by_blocks(task)
        present = lower < upper
        present[ix.SOC] = True
        self._structure = structure = sparsity.structure_of(task.scaled, task.stages, present, owner)
        self._last_soc = int(structure.column_of[ix.SOC, -1])
        self.lb, self.ub, self._cost = (array.take(structure.variables) for array in (lower, upper, cost))

        row_bounds = np.zeros((2, ix.ROWS, len(owner)))
        row_bounds[:, LIMIT_ROWS] = task.stages.lower[_LIMITS], task.stages.upper[_LIMITS]
        row_bounds[np.abs(row_bounds) == ix.FAR] *= np.inf
        self.cl, self.cu = (bounds.take(structure.rows) for bounds in row_bounds)
        self.n, self.m = len(self.lb), len(self.cl)
        self._meter = self._add_demand_charge(task) if task.scaled.demand_price > 0.0 else None

        self._terms = np.zeros((len(owner), sparsity.WIDTH))
        self._terms[:, sparsity.ONE] = 1.0
        self._evaluated_at = b""

    def _add_demand_charge(self, task: Task) -> _MeterRows:
        """One more variable, the rise in the peak, and one more row for each meter interval."""
        charge, kw = task.site.demand_charge, task.scaled.power_kw
        assert charge is not None
        interval, step, weight = meter_weights(task.forecast, charge.interval_h)
        intervals, width = int(interval[-1]) + 1, self.n + 1
        imported = self._structure.column_of[ix.IMPORT, step]
        known = imported != ABSENT
        places = np.r_[(interval * width + imported)[known], np.arange(intervals) * width + self.n]
        places, merged = np.unique(places, return_inverse=True)
        weights = np.bincount(merged, np.r_[weight[known], -np.ones(intervals)]).astype(float)
        meter = _MeterRows(self.m + places // width, places % width, weights)

        self.lb, self.ub = np.r_[self.lb, 0.0], np.r_[self.ub, self._stages.upper[ix.IMPORT].max() + 1.0]
        self._cost = np.r_[self._cost, charge.price_per_kw * kw / self.objective_unit]
        self.cl = np.r_[self.cl, np.full(intervals, -np.inf)]
        self.cu = np.r_[self.cu, np.full(intervals, charge.peak_so_far_kw / kw)]
        self.n, self.m = len(self.lb), len(self.cl)
        return meter

    def _assemble(self, x: Floats, y: Floats, scatter: Scatter, size: int) -> Floats:
        x, out = _vector("x", x, self.n), np.empty(size)
        # Ipopt asks for the constraints and then the Jacobian at one point.
        key = x.tobytes()
        if len(y) or key != self._evaluated_at:
            evaluate_all(self._scaled, self._stages, *self._structure[:2], x, y, self._terms)
            self._evaluated_at = key
        sum_terms(self._terms.ravel(), scatter, out)
        return out

    def _by_slot(self, x: Floats) -> Floats:
        """The variables and the values of the limits, as [slot, step]."""
        self.constraints(x)
        values = np.vstack([_spread(x, self._structure.column_of[: ix.VARIABLES]), self._terms.T[LIMIT_ROWS]])
        if self._structure.merges_power:
            values[ix.POWER_OUT] = -self._terms[:, ix.DC_BALANCE]
        return values


def problem_of(task: Task) -> Problem:
    problem = object.__new__(Problem)
    problem._build(task)
    return problem


def flatten(problem: Problem, point: Iterate) -> tuple[Floats, Duals]:
    """A point as Ipopt's x and multipliers."""
    variables, rows = problem._structure.variables, problem._structure.rows
    (x, z_lower, z_upper), y = np.zeros((3, problem.n)), np.zeros(problem.m)
    for flat, part in ((x, point.x), (z_lower, point.z_lower), (z_upper, point.z_upper)):
        flat[: len(variables)] = part.take(variables)
    y[: len(rows)] = point.y.take(rows)
    if problem._meter is not None:
        x[-1] = np.clip((problem.constraints(x) - problem.cu)[len(rows) :].max(), 0.0, problem.ub[-1])
    return x, (y, z_lower, z_upper)


def unflatten(problem: Problem, x: Floats, duals: Duals) -> Iterate:
    point = new_iterate(len(problem._terms))
    point.x[:] = problem._by_slot(x)
    point.y[:] = _spread(duals[0], problem._structure.row_of)
    for part, values, sign in ((point.z_lower, duals[1], -1.0), (point.z_upper, duals[2], 1.0)):
        part[: ix.VARIABLES] = _spread(values, problem._structure.column_of[: ix.VARIABLES])
        part[_LIMITS] = np.maximum(sign * point.y[LIMIT_ROWS], 0.0)
    return point


def _shared_by_blocks(task: Task) -> tuple[Floats, Floats, Floats, Ints]:
    """Bounds, costs and the owner of each step's grid variables: the first step of its trading block."""
    lower, upper, cost = (array[: ix.VARIABLES] for array in task.stages[:3])
    if task.site.trading_block_h is None:
        return lower, upper, cost, np.arange(len(task.forecast))
    lower, upper, cost = lower.copy(), upper.copy(), cost.copy()
    block = trading_blocks(task.forecast, task.site.trading_block_h)
    first = np.flatnonzero(np.diff(block, prepend=-1))
    for array, merge in ((lower, np.maximum), (upper, np.minimum), (cost, np.add)):
        for slot in GRID:
            array[slot, first] = merge.reduceat(array[slot], first)
    return lower, upper, cost, first[block]


def _spread(flat: Floats, index_of: Ints) -> Floats:
    return np.where(index_of == ABSENT, 0.0, flat[index_of])


def _vector(name: str, values: ArrayLike, size: int) -> Floats:
    vector = np.ascontiguousarray(values, np.float64)
    if vector.shape != (size,):
        raise InputError(f"{name} has shape {vector.shape}. This problem needs {size} values.")
    return vector
