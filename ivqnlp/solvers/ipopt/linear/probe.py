"""A tiny problem with a known answer, on which a linear solver proves itself."""

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp.solvers.ipopt.options import SAFEGUARDS, Options
from ivqnlp.solvers.ipopt.run import LinearSolver, run_ipopt


class LargestRectangle:
    """Minimise -xy on the unit circle, with x - y <= 1.

    The objective is a saddle, so Ipopt reaches x = y = sqrt(1/2) only if it is told the true inertia.
    """

    n = m = 2
    lb, ub = np.full(2, -2.0), np.full(2, 2.0)
    cl, cu = np.array([1.0, -np.inf]), np.ones(2)
    x0 = np.array([-0.6, 0.8])  # near a maximum
    optimum = np.full(2, np.sqrt(0.5))

    def objective(self, x: Floats) -> float:
        return -x[0] * x[1]

    def gradient(self, x: Floats) -> Floats:
        return -x[::-1]

    def constraints(self, x: Floats) -> Floats:
        return np.array([x @ x, x[0] - x[1]])

    def jacobianstructure(self) -> tuple[list[int], list[int]]:
        return [0, 0, 1, 1], [0, 1, 0, 1]

    def jacobian(self, x: Floats) -> Floats:
        return np.array([2.0 * x[0], 2.0 * x[1], 1.0, -1.0])

    def hessianstructure(self) -> tuple[list[int], list[int]]:
        return [0, 1, 1], [0, 0, 1]

    def hessian(self, x: Floats, multipliers: Floats, weight: float) -> Floats:
        return np.array([2.0 * multipliers[0], -weight, 2.0 * multipliers[0]])


def proves_itself(linear_solver: LinearSolver, options: Options) -> bool:
    problem = LargestRectangle()
    result = run_ipopt(problem, problem.x0, linear_solver, SAFEGUARDS | {"max_iter": 50} | options)
    return result.code == 0 and bool(np.abs(result.x - problem.optimum).max() < 1e-6)
