"""Extend the program with a cost and a constraint of your own, on a synthetic day.

The cost is that of the heat in a long feeder, which grows with the square of the net import. The constraint
is that the battery is on average at least so full.
"""

import cyipopt
import numpy as np

import ivqnlp as iv


class Extended:
    """What cyipopt calls. A repeated place in a sparse matrix is added up, so ours are simply appended."""

    def __init__(self, problem: iv.Problem, step_h: np.ndarray, price_per_kw2_h: float) -> None:
        self.problem = problem
        self.soc, bought, sold = map(problem.variable, ("soc", "grid_in_kw", "grid_out_kw"))
        self.soc_weights = step_h / step_h.sum()
        # The net import is net_kw @ x + fixed_kw. For a long horizon, make these matrices sparse.
        self.net_kw, self.fixed_kw = np.zeros((len(step_h), problem.n)), bought.fixed - sold.fixed
        self.net_kw[bought.steps, bought.columns] = bought.scale
        self.net_kw[sold.steps, sold.columns] = -sold.scale
        self.prices = price_per_kw2_h * step_h / problem.objective_unit
        self.curvature = np.tril(2 * self.net_kw.T @ (self.prices[:, None] * self.net_kw))
        self.places = np.nonzero(self.curvature)

    def objective(self, x: np.ndarray) -> float:
        return self.problem.objective(x) + self.prices @ (self.net_kw @ x + self.fixed_kw) ** 2

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.problem.gradient(x) + 2 * (self.prices * (self.net_kw @ x + self.fixed_kw)) @ self.net_kw

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return np.r_[self.problem.constraints(x), self.soc_weights @ x[self.soc.columns]]

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = self.problem.jacobianstructure()
        return np.r_[rows, np.full(len(self.soc.columns), self.problem.m)], np.r_[columns, self.soc.columns]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return np.r_[self.problem.jacobian(x), self.soc_weights]

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = self.problem.hessianstructure()
        return np.r_[rows, self.places[0]], np.r_[columns, self.places[1]]

    def hessian(self, x: np.ndarray, lagrange: np.ndarray, obj_factor: float) -> np.ndarray:
        """The new constraint is linear, so its multiplier, the last, adds nothing."""
        given = self.problem.hessian(x, lagrange[:-1], obj_factor)
        return np.r_[given, obj_factor * self.curvature[self.places]]


def extended_plan(site: iv.Site, forecast: iv.Forecast, price_per_kw2_h: float, mean_soc: float) -> iv.Plan:
    p = iv.Problem(site, forecast, initial_soc=0.5)
    extended = Extended(p, forecast.step_h, price_per_kw2_h)
    ipopt = cyipopt.Problem(p.n, p.m + 1, extended, p.lb, p.ub, np.r_[p.cl, mean_soc], np.r_[p.cu, np.inf])
    ipopt.add_option("print_level", 0)
    ipopt.add_option("sb", "yes")
    x, info = ipopt.solve(p.x0)
    if info["status"] != 0:
        raise RuntimeError(info["status_msg"].decode())
    return p.plan(x, multipliers=info["mult_g"][: p.m])


def main() -> None:
    site = iv.Site(iv.Battery(iv.cells.nissan_leaf_2013(), 96, 2), iv.converters.sunny_boy_storage(10))
    buy_price = 0.25 + 0.1 * np.sin(np.arange(48) * np.pi / 12)
    forecast = iv.Forecast(0.5, buy_price, buy_price - 0.08, load_kw=2.0)
    for name, plan in (
        ("as it is", iv.solve(site, forecast, initial_soc=0.5)),
        ("extended", extended_plan(site, forecast, price_per_kw2_h=0.01, mean_soc=0.75)),
    ):
        replay = iv.simulate(plan)
        print(
            f"{name}: bill {plan.cost:.2f}, replayed {replay.cost:.2f}, "
            f"highest import {plan.import_kw.max():.1f} kW, mean SOC {plan.soc[1:].mean():.2f}"
        )


if __name__ == "__main__":
    main()
