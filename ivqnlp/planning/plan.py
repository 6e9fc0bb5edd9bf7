"""The result of a solve."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.site import Site
from ivqnlp.program.outputs import EDGE_FIELDS, STEP_FIELDS
from ivqnlp.program.start import COLD, Guess
from ivqnlp.solvers.status import Status

__all__ = ["EDGE_FIELDS", "STEP_FIELDS", "Plan", "Stats", "assembled"]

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
        iterations: Interior-point iterations, over all passes.
        variables, constraints: The size of the program.
        nonzeros: Of Jacobian and Hessian together, or None from the Riccati solver, which forms neither.
        primal_residual, dual_residual: The largest scaled error in a constraint and in optimality.
        seconds: Wall time by phase, and "total".
        warm_started: Whether the result came from a warm start.
        search_gain: How much `search="global"` lowered the objective, or None.
        search_grid: The number of charge levels that it tried, or None.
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
        cost: The bill: energy at the forecast's prices, and any demand charge.
        objective: `cost` + wear + the price of unserved load - the end value.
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
    _iterate: Guess = COLD  # the solver's last point, for warm starts

    @property
    def ok(self) -> bool:
        """Whether this is a checked optimum."""
        return self.status is Status.SOLVED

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
