"""The result of a solve."""

import functools
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats
from ivqnlp.errors import InputError
from ivqnlp.model.end import End
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.site import Site
from ivqnlp.planning.policy import first_step_policy, step_modes
from ivqnlp.planning.set_point import Policy, answer
from ivqnlp.program.outputs import EDGE_FIELDS, STEP_FIELDS
from ivqnlp.program.start import COLD, Guess
from ivqnlp.program.task import CYCLIC, NO_PAST, Past, Task, new_task
from ivqnlp.solvers.status import Status

Result = TypeVar("Result")
_ROWS = {name: row for row, name in enumerate((*EDGE_FIELDS, *STEP_FIELDS))}


def assembled(kind: type[Result], **fields: Any) -> Result:
    """Make a frozen dataclass at once: its constructor spends a call on each field."""
    result = object.__new__(kind)
    vars(result).update(fields)
    return result


@dataclass(frozen=True, kw_only=True)
class Stats:
    """How a plan was found.

    Attributes:
        solver: Who solved it, "ipopt" or "riccati", followed by the reason if that was not the choice.
        linear_solver: The linear solver inside Ipopt, or None.
        iterations: Interior-point iterations, over all passes. One on a part of the horizon counts in part.
        variables, constraints: The size of the program.
        nonzeros: Of Jacobian and Hessian together, or None from the Riccati solver, which forms neither.
        primal_residual, dual_residual: The largest scaled error in a constraint and in optimality.
        seconds: Wall time by phase, and "total".
        warm_started: Whether the result came from a warm start.
        search_gain: How much the search lowered the objective of the local optimum, or None.
        search_grid: The number of levels of stored energy that it tried, or None if it did not run.
    """

    solver: str
    linear_solver: str | None = None
    iterations: int = 0
    variables: int = 0
    constraints: int = 0
    nonzeros: int | None = None
    primal_residual: float = np.nan
    dual_residual: float = np.nan
    seconds: dict[str, float] = field(default_factory=dict)
    warm_started: bool = False
    search_gain: float | None = None
    search_grid: int | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plan:
    """A schedule of N steps. Discharge is positive, and arrays are read-only.

    Attributes:
        soc, charge_ah, stored_kwh: N + 1 values on the step edges. Charge is per cell. Stored energy is
            what the pack would give at open-circuit voltage (at nominal voltage for PE).
        battery_kw: DC power at the battery's terminals, which is the set-point to hold.
        current_a, voltage_v: Per cell; means over the step, whose product is the power.
        converter_kw: AC power from the converter.
        battery_loss_kw, converter_loss_kw, curtailed_kw: Where energy goes without being used.
        import_kw, export_kw: Grid exchange; at most one is above 0.
        unserved_kw: Load that is shed at the site's `unserved_price`.
        marginal_value: Money that one more kWh, stored at the step's start at nominal voltage, would save.
        cycle_value: With `max_cycles_per_day`, what one more cycle would save on each day of the horizon.
        cost: The bill: energy at the forecast's prices, and any demand charge.
        objective: `cost` + wear + the prices of unserved load and of a shortfall in SOC - the end value.
        notes: What the user should know about this plan, such as a start outside the limits.
    """

    site: Site
    forecast: Forecast
    model: str
    scheme: str
    status: Status
    stats: Stats
    cost: float
    objective: float
    soc: Floats
    charge_ah: Floats
    stored_kwh: Floats
    battery_kw: Floats
    current_a: Floats
    voltage_v: Floats
    battery_loss_kw: Floats
    converter_kw: Floats
    converter_loss_kw: Floats
    import_kw: Floats
    export_kw: Floats
    curtailed_kw: Floats
    unserved_kw: Floats
    marginal_value: Floats
    notes: tuple[str, ...] = ()
    cycle_value: tuple[float, ...] = ()
    _iterate: Guess | None = COLD  # This is the solver's last point, for warm starts, unless it was left out.
    _origin: tuple[End, Past] = (CYCLIC, NO_PAST)  # With the public fields, it says what was asked.

    @property
    def ok(self) -> bool:
        """Whether this is a checked optimum."""
        return self.status is Status.SOLVED

    @functools.cached_property
    def mode(self) -> NDArray[np.str_]:
        """For an inverter that takes a mode and no power, what it should do in each step.

        "follow_load" keeps the meter at 0 both ways, "charge_only" stores what would be exported, and
        "discharge_only" covers what would be imported. "hold_power" holds `battery_kw`, and "rest" does
        nothing.
        """
        return step_modes(*self._policy_inputs())

    @check.strict_keywords
    def set_point_kw(self, *, load_kw: float | None = None, pv_kw: float | None = None) -> float:
        """The best DC power at the battery during the first step, for the load and the PV measured now.

        Args:
            load_kw: The AC load, without the converter and before the plan sheds any. By default it is the
                forecast's.
            pv_kw: The PV power that is available before any curtailment. By default it is the forecast's.
        """
        policy, vars(self)["_was_asked"] = self._policy, True
        load_kw = policy.load_kw if load_kw is None else check.number("load_kw", load_kw)
        pv_kw = policy.pv_kw if pv_kw is None else check.number("pv_kw", pv_kw, at_least=0.0)
        return answer(policy, load_kw, pv_kw)[0]

    @functools.cached_property
    def _policy(self) -> Policy:
        return first_step_policy(*self._policy_inputs())

    def _policy_inputs(self) -> tuple[Task, Floats, tuple[float, ...]]:
        require_values(self)
        if self.ok and np.isnan(self.marginal_value[0]):
            raise InputError("The plan has no marginal values. Give multipliers to Problem.plan.")
        return task_of(self), table_of(self), self.cycle_value

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row per step, indexed by start time if the forecast has one."""
        from ivqnlp.io.results.frames import plan_frame

        return plan_frame(self)

    def plot(self) -> Any:
        """A matplotlib Figure of prices, power, SOC, and voltage and current against their limits."""
        from ivqnlp.plotting.plans import plot_plan

        return plot_plan(self)

    if not TYPE_CHECKING:  # which would take any name for an attribute

        def __getattr__(self, name: str) -> Floats:
            """A solver's arrays are rows of one table, cut out when first asked for."""
            if name not in _ROWS:
                raise AttributeError(f"'Plan' object has no attribute {name!r}", name=name, obj=self)
            row = self._table[_ROWS[name]]
            return vars(self).setdefault(name, row if name in EDGE_FIELDS else row[:-1])

    def __dir__(self) -> list[str]:
        return [*{*super().__dir__(), *_ROWS}]

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what is made again when it is asked for."""
        made_again = {"_task", "_policy", "_was_asked", "mode", *(_ROWS if "_table" in vars(self) else ())}
        return {name: value for name, value in vars(self).items() if name not in made_again}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __repr__(self) -> str:
        return (
            f"<Plan {self.status.value}: {len(self.battery_kw)} steps, cost {self.cost:.6g}, "
            f"objective {self.objective:.6g}, by {self.stats.solver}>"
        )


def require_values(plan: Plan) -> None:
    if not check.instance("plan", plan, Plan).ok and np.isnan(plan.battery_kw).all():
        raise InputError(
            f"The plan holds no schedule: its status is {plan.status.value!r}. Check plan.ok first."
        )


def table_of(plan: Plan) -> Floats:
    """A copy of the plan's arrays in the rows of `outputs`, which kernels can take."""
    if "_table" in vars(plan):
        return np.array(vars(plan)["_table"])
    table = np.zeros((len(_ROWS), len(plan.soc)))
    for name, row in _ROWS.items():
        table[row, : len(getattr(plan, name))] = getattr(plan, name)
    return table


def task_of(plan: Plan) -> Task:
    end, past = plan._origin
    return vars(plan).get("_task") or new_task(
        plan.site, plan.forecast, float(plan.soc[0]), end, plan.model, plan.scheme, past
    )


def policy_of(plan: Plan) -> Policy:
    """What `Plan.set_point_kw` works from."""
    return plan._policy


def hand_on(old: Plan | None, new: Plan, task: Task) -> None:
    """In a loop, only the newest plan keeps its task, which `set_point_kw` and `mode` would build again.

    If the old plan gave a set-point, the new one will be asked too, and so its policy is made ahead.
    """
    vars(new)["_task"] = task
    if old is not None:
        vars(old)["_task"] = None
        if "_was_asked" in vars(old):
            policy_of(new)


def past_of(plan: Plan) -> Past:
    return plan._origin[1]
