"""The program for those who solve or extend it themselves: named variables in, a checked plan out."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.errors import InputError
from ivqnlp.model.end import End
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.site import Site
from ivqnlp.planning.plan import Plan, Stats
from ivqnlp.planning.solving import new_plan
from ivqnlp.program import index as ix
from ivqnlp.program import outputs
from ivqnlp.program.solution import appraise
from ivqnlp.program.start import COLD
from ivqnlp.program.task import CYCLIC, check_formulation, new_task
from ivqnlp.program.tolerances import ACCEPTED_VIOLATION
from ivqnlp.solvers.ipopt.problem import SparseProblem, unflatten, vector
from ivqnlp.solvers.ipopt.sparsity import ABSENT
from ivqnlp.solvers.status import Status

_SLOTS = {
    "soc": ix.SOC,
    "battery_out_kw": ix.POWER_OUT,
    "battery_in_kw": ix.POWER_IN,
    "converter_kw": ix.CONVERTER,
    "grid_in_kw": ix.IMPORT,
    "grid_out_kw": ix.EXPORT,
    "curtailed_kw": ix.CURTAILED,
    "unserved_kw": ix.UNSERVED,
}
_NOTE = "This plan was made from a given x. It keeps the limits, but nobody has checked that it is optimal."


class Variable(NamedTuple):
    """In the `steps` where it is free, a variable is `scale * x[columns]`. In any other it is `fixed`."""

    steps: Ints
    columns: Ints
    scale: float
    fixed: Floats  # It has a value for every step, which is 0 where the variable is free.


class Problem(SparseProblem):
    """The program that `solve` gives to Ipopt, to inspect, to extend or to solve yourself.

        p = Problem(site, forecast, initial_soc=0.5)
        x, info = cyipopt.Problem(p.n, p.m, p, p.lb, p.ub, p.cl, p.cu).solve(p.x0)
        plan = p.plan(x, multipliers=info["mult_g"])

    Variables and constraints are ordered step by step and scaled to be near 1; `unpack` undoes that.
    Where selling pays more than buying, or where PE would charge and discharge at once, this is only
    the first of the passes that `solve` makes. Its converter is always on, whatever `sleep_kw` and `min_kw`
    say.

    Attributes:
        n, m: The number of variables and of constraints.
        lb, ub, cl, cu: Their bounds.
        x0: A starting point.
        objective_unit: The money that 1 of `objective` stands for.
    """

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
        self._task = new_task(site, forecast, check.fraction("initial_soc", initial_soc), end, model, scheme)
        super().__init__(self._task.program)

    def variable(self, name: str) -> Variable:
        """Where a variable is in x, and what 1 of it stands for.

        Args:
            name: "soc" (at each step's end), "converter_kw", "curtailed_kw", "unserved_kw", or one of two
                pairs. "battery_out_kw" less "battery_in_kw" is the power at the battery's terminals, and
                "grid_in_kw" less "grid_out_kw" is the net import. The second of a pair is free only where it
                needs a price or an efficiency of its own. Elsewhere the first has either sign.
        """
        slot = _SLOTS[check.choice("name", name, _SLOTS)]
        if slot == ix.POWER_OUT and self._structure.merges_power:
            raise InputError(
                "With this scheme and model the battery's power is no variable, but a function of the SOCs. "
                'Use "soc" or "converter_kw", or keep the default scheme and model.'
            )
        columns, scale = self._structure.column_of[slot], 1.0 if slot == ix.SOC else self._scaled.power_kw
        is_free = columns != ABSENT
        fixed = np.where(is_free, 0.0, scale * self._stages.lower[slot])
        return Variable(np.flatnonzero(is_free), columns[is_free], scale, fixed)

    def unpack(self, x: ArrayLike) -> dict[str, Floats]:
        """The quantities in x, named and in the units of a `Plan`."""
        values = self.by_slot(vector("x", x, self.n))
        kw = values * self._scaled.power_kw
        net_kw = kw[ix.IMPORT] - kw[ix.EXPORT]
        drain_kw = self._stages.given[ix.DRAIN] * self._scaled.power_kw
        return {
            "soc": np.r_[self._stages.start_soc, values[ix.SOC]],
            "battery_kw": kw[ix.POWER_OUT] - kw[ix.POWER_IN] - drain_kw,
            "converter_kw": kw[ix.CONVERTER],
            "import_kw": np.maximum(net_kw, 0.0),
            "export_kw": np.maximum(-net_kw, 0.0),
            "curtailed_kw": kw[ix.CURTAILED],
            "unserved_kw": kw[ix.UNSERVED],
        }

    @check.strict_keywords
    def plan(self, x: ArrayLike, *, multipliers: ArrayLike | None = None) -> Plan:
        """The plan that x stands for, after the check that `solve` makes of its own results.

        Its cost and objective are the site's, without any term that you have added.

        Args:
            multipliers: Those of the `m` constraints, in Ipopt's sign. Without them `marginal_value` is NaN,
                and the plan has no `mode` or `set_point_kw`.

        Raises:
            InputError: x breaks a limit or an equation.
        """
        x = vector("x", check.floats("x", x), self.n)
        is_inside = (x >= self.lb - ACCEPTED_VIOLATION) & (x <= self.ub + ACCEPTED_VIOLATION)
        check.require_all("x", x, is_inside & np.isfinite(x), "It must be finite, and within lb and ub.")
        y = np.zeros(self.m)
        if multipliers is not None:
            y = vector("multipliers", check.floats("multipliers", multipliers), self.m)
            check.require_all("multipliers", y, np.isfinite(y), "They must be finite.")
        point = unflatten(self, x, (y, np.zeros(self.n), np.zeros(self.n)))
        solution = appraise(self._task.program, point, np.nan)
        if not solution.ok:
            raise InputError(
                f"x breaks a limit or an equation of the site by {solution.violation:.2g} (scaled), where "
                f"{ACCEPTED_VIOLATION:g} is allowed. See that your solver converged, and that in no step the "
                "battery both charges and discharges, or the converter runs below its min_kw."
            )
        if multipliers is None:
            solution.table[outputs.MARGINAL_VALUE] = np.nan
        stats = Stats(
            solver="your own", variables=self.n, constraints=self.m, primal_residual=solution.violation
        )
        plan = new_plan(self._task, solution, Status.SOLVED, stats, (_NOTE,))
        # A warm start needs the multipliers of the bounds too.
        vars(plan).update(_iterate=COLD, cycle_value=() if multipliers is None else plan.cycle_value)
        return plan
