"""The nonlinear program in the form that cyipopt takes."""

import numpy as np
from numpy.typing import ArrayLike

from ivqnlp._typing import Flags, Floats, Ints
from ivqnlp.errors import InputError
from ivqnlp.model import validation as check
from ivqnlp.model.end import End
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.site import Site
from ivqnlp.model.tariff import MeterWeights, meter_weights, trading_blocks
from ivqnlp.nlp import layout as at
from ivqnlp.nlp import sparsity
from ivqnlp.nlp.equations import end_value, end_value_slope, uses
from ivqnlp.nlp.layout import Iterate
from ivqnlp.nlp.sparsity import ABSENT, Scatter
from ivqnlp.nlp.stages import new_iterate
from ivqnlp.nlp.start import COLD, start_from
from ivqnlp.nlp.task import CYCLIC, Task, check_formulation, new_task

Duals = tuple[Floats, Floats, Floats]
_LIMIT_ROWS = slice(at.VOLTAGE_ROW, at.END_CURRENT_ROW + 1)
_LIMITS = slice(at.VARIABLES, at.SLOTS)
_NO_MULTIPLIERS = np.empty(0)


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

    @classmethod
    def _of(cls, task: Task) -> "Problem":
        problem = object.__new__(cls)
        problem._build(task)
        return problem

    @property
    def x0(self) -> Floats:
        point = new_iterate(self._steps)
        start_from(self._plant, self._stages, COLD, point)
        return self._flatten(point)[0]

    def objective(self, x: Floats) -> float:
        return float(np.dot(self._cost, x)) - end_value(self._stages, float(x[self._last_soc]))

    def gradient(self, x: Floats) -> Floats:
        gradient = self._cost.copy()
        gradient[self._last_soc] -= end_value_slope(self._stages, x[self._last_soc])
        return gradient

    def constraints(self, x: Floats) -> Floats:
        values = self._assemble(x, _NO_MULTIPLIERS, self._values, np.zeros(self.m))
        if len(self._meter.weight):
            rows, columns, weights = self._meter
            values += np.bincount(rows, weights * np.asarray(x)[columns], self.m)
        return values

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        rows = np.concatenate((self._jacobian.rows, self._meter.interval))
        return rows, np.concatenate((self._jacobian.columns, self._meter.step))

    def jacobian(self, x: Floats) -> Floats:
        values = np.zeros(len(self._jacobian.rows) + len(self._meter.weight))
        values[len(self._jacobian.rows) :] = self._meter.weight
        return self._assemble(x, _NO_MULTIPLIERS, self._jacobian.scatter, values)

    def hessianstructure(self) -> tuple[Ints, Ints]:
        """Of the lower triangle."""
        return self._hessian.rows, self._hessian.columns

    def hessian(self, x: Floats, lagrange: Floats, obj_factor: float) -> Floats:
        self._buffers.terms[-1, sparsity.END_CURVATURE] = -obj_factor * self._stages.end_curvature
        multipliers = _vector("lagrange", lagrange, self.m)
        return self._assemble(x, multipliers, self._hessian.scatter, np.zeros(len(self._hessian.rows)))

    def unpack(self, x: ArrayLike) -> dict[str, Floats]:
        """The quantities in x, named and in the units of a `Plan`."""
        values = self._spread(_vector("x", x, self.n), self._column_of[: at.VARIABLES])
        kw = values * self._plant.power_kw
        net_kw = kw[at.IMPORT] - kw[at.EXPORT]
        return {
            "soc": np.r_[self._stages.start_soc, values[at.SOC]],
            "battery_kw": kw[at.POWER_OUT] - kw[at.POWER_IN],
            "converter_kw": kw[at.CONVERTER],
            "import_kw": np.maximum(net_kw, 0.0),
            "export_kw": np.maximum(-net_kw, 0.0),
            "curtailed_kw": kw[at.CURTAILED],
            "unserved_kw": kw[at.UNSERVED],
        }

    def _build(self, task: Task) -> None:
        self._plant, self._stages, self._steps = task.plant, task.stages, len(task.forecast)
        self.objective_unit = task.stages.money
        self._number_variables(task)
        self._number_rows()
        self._add_demand_charge(task)

        step, row = np.nonzero(self._row_of.T != ABSENT)
        self._values = Scatter(np.arange(len(step)), step * sparsity.WIDTH + row, np.ones(len(step)))
        columns = self._column_of
        self._jacobian = sparsity.pattern(
            sparsity.jacobian_entries(self._plant), self._row_of, columns, self.n
        )
        self._hessian = sparsity.pattern(sparsity.hessian_entries(self._plant), columns, columns, self.n)
        terms = np.zeros((self._steps, sparsity.WIDTH))
        terms[:, sparsity.ONE] = 1.0
        self._buffers = sparsity.Buffers(columns, self._row_of, terms)

    def _number_variables(self, task: Task) -> None:
        lower, upper, cost = (array[: at.VARIABLES].copy() for array in self._stages[:3])
        # The steps of a trading block share the grid variables of its first step.
        grid = np.array([at.IMPORT, at.EXPORT])
        owner = np.arange(self._steps)
        if task.site.trading_block_h is not None:
            block = trading_blocks(task.forecast, task.site.trading_block_h)
            first = np.flatnonzero(np.diff(block, prepend=-1))
            owner = first[block]
            for array, merge in ((lower, np.maximum), (upper, np.minimum), (cost, np.add)):
                array[np.ix_(grid, first)] = merge.reduceat(array[grid], first, axis=1)
        present = lower < upper
        present[at.SOC] = True
        present[grid] &= owner == np.arange(self._steps)

        column_of = _numbered(present)
        column_of[grid] = column_of[grid][:, owner]
        self._column_of = np.vstack([column_of, np.r_[ABSENT, column_of[at.SOC, :-1]]])
        self._last_soc = int(column_of[at.SOC, -1])
        self._present = present
        self.lb, self.ub, self._cost = (array.T[present.T] for array in (lower, upper, cost))
        self.n = len(self.lb)

    def _number_rows(self) -> None:
        stages = self._stages
        present = np.ones((at.ROWS, self._steps), dtype=bool)
        present[_LIMIT_ROWS] = [[uses(stages, slot)] for slot in range(at.VARIABLES, at.SLOTS)]
        lower, upper = np.zeros((2, at.ROWS, self._steps))
        lower[_LIMIT_ROWS] = np.where(stages.lower[_LIMITS] > -at.FAR, stages.lower[_LIMITS], -np.inf)
        upper[_LIMIT_ROWS] = np.where(stages.upper[_LIMITS] < at.FAR, stages.upper[_LIMITS], np.inf)
        self._row_of = _numbered(present)
        self.cl, self.cu = lower.T[present.T], upper.T[present.T]
        self.m = len(self.cl)

    def _add_demand_charge(self, task: Task) -> None:
        """One variable, the rise in the peak, and one row for each meter interval."""
        self._meter = MeterWeights(np.empty(0, dtype=int), np.empty(0, dtype=int), np.empty(0))
        charge = task.site.demand_charge
        if charge is None or charge.price_per_kw == 0.0:
            return
        interval, step, weight = meter_weights(task.forecast, charge.interval_h)
        intervals = int(interval[-1]) + 1
        imported = self._column_of[at.IMPORT, step]
        width = self.n + 1
        places = np.r_[
            (interval * width + imported)[imported != ABSENT], np.arange(intervals) * width + self.n
        ]
        places, merged = np.unique(places, return_inverse=True)
        weights = np.bincount(merged, np.r_[weight[imported != ABSENT], -np.ones(intervals)])
        self._meter = MeterWeights(self.m + places // width, places % width, weights.astype(float))

        kw = self._plant.power_kw
        self.lb, self.ub = np.r_[self.lb, 0.0], np.r_[self.ub, self._stages.upper[at.IMPORT].max() + 1.0]
        self._cost = np.r_[self._cost, charge.price_per_kw * kw / self.objective_unit]
        self.cl = np.r_[self.cl, np.full(intervals, -np.inf)]
        self.cu = np.r_[self.cu, np.full(intervals, charge.peak_so_far_kw / kw)]
        self.n, self.m = len(self.lb), len(self.cl)

    def _assemble(self, x: Floats, y: Floats, scatter: Scatter, out: Floats) -> Floats:
        sparsity.assemble(self._plant, self._stages, self._buffers, _vector("x", x, self.n), y, scatter, out)
        return out

    def _flatten(self, point: Iterate) -> tuple[Floats, Duals]:
        """A point as Ipopt's x and multipliers."""

        def flat(values: Floats, present: Flags, size: int) -> Floats:
            kept = values[: len(present)].T[present.T]
            return np.concatenate((kept, np.zeros(size - len(kept))))

        x, z_lower, z_upper = (
            flat(part, self._present, self.n) for part in (point.x, point.z_lower, point.z_upper)
        )
        if len(self._meter.weight):
            x[-1] = np.clip(
                (self.constraints(x) - self.cu)[self._meter.interval[0] :].max(), 0.0, self.ub[-1]
            )
        return x, (flat(point.y, self._row_of != ABSENT, self.m), z_lower, z_upper)

    def _unflatten(self, x: Floats, duals: Duals) -> Iterate:
        point = new_iterate(self._steps)
        for part, values in ((point.x, x), (point.z_lower, duals[1]), (point.z_upper, duals[2])):
            part[: at.VARIABLES] = self._spread(values, self._column_of[: at.VARIABLES])
        point.y[:] = self._spread(duals[0], self._row_of)
        point.x[_LIMITS] = self._spread(self.constraints(x), self._row_of[_LIMIT_ROWS])
        point.z_lower[_LIMITS] = np.maximum(-point.y[_LIMIT_ROWS], 0.0)
        point.z_upper[_LIMITS] = np.maximum(point.y[_LIMIT_ROWS], 0.0)
        return point

    @staticmethod
    def _spread(flat: Floats, index_of: Ints) -> Floats:
        return np.where(index_of == ABSENT, 0.0, flat[index_of])


def _numbered(present: Flags) -> Ints:
    """Count through what is present, step by step."""
    numbers = np.cumsum(present.T).reshape(present.T.shape).T - 1
    return np.ascontiguousarray(np.where(present, numbers, ABSENT))


def _vector(name: str, values: ArrayLike, size: int) -> Floats:
    vector = np.ascontiguousarray(values, np.float64)
    if vector.shape != (size,):
        raise InputError(f"{name} has shape {vector.shape}. This problem needs {size} values.")
    return vector
