"""The result of a backtest."""

import functools
import math
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.backtesting import baselines
from ivqnlp.model.forecast import Forecast, series_in_use
from ivqnlp.model.site import Site
from ivqnlp.physics.bill import running_cost
from ivqnlp.physics.rules import rules_of
from ivqnlp.planning.plan import Plan
from ivqnlp.simulation.run import HIGHEST_A, HIGHEST_V, LOWEST_A, LOWEST_V
from ivqnlp.simulation.watch import Violation
from ivqnlp.solvers.status import Status

_STEP_FIELDS = (
    "requested_kw",
    "battery_kw",
    "import_kw",
    "export_kw",
    "curtailed_kw",
    "unserved_kw",
)
_EXTREMES = {
    "lowest_voltage_v": LOWEST_V,
    "highest_voltage_v": HIGHEST_V,
    "lowest_current_a": LOWEST_A,
    "highest_current_a": HIGHEST_A,
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Backtest:
    """What happened in N steps of closed loop. Arrays are read-only.

    Attributes:
        site, actual: The plant, and the series that it lived through.
        cost: The realised bill.
        no_battery_cost: The bill of the same site without a battery, with all load served.
        perfect_foresight: One plan for the whole period that knows `actual` and the plant, and ends with
            the loop's SOC. If none keeps the limits, its status says so and its cost is NaN.
        undelivered_kwh: Energy that the controller asked for and the plant's limits refused.
        violations: Each spell beyond a limit.
        statuses, solve_s: How each call to the controller ended, and its wall time. There is one call for
            each step of the forecast, which may be fewer than those of `actual`.
        soc: N + 1 values on the step edges.
        requested_kw, battery_kw, import_kw, export_kw, curtailed_kw, unserved_kw: N means.
    """

    site: Site
    actual: Forecast
    cost: float
    no_battery_cost: float
    perfect_foresight: Plan
    undelivered_kwh: float
    violations: tuple[Violation, ...]
    statuses: tuple[Status, ...]
    solve_s: Floats
    soc: Floats
    requested_kw: Floats
    battery_kw: Floats
    import_kw: Floats
    export_kw: Floats
    curtailed_kw: Floats
    unserved_kw: Floats
    _extremes: Floats
    _counts: Ints  # Each step has so many simulator steps.
    _ticks: Ints  # The controller was called at the start of these steps.

    @property
    def perfect_foresight_cost(self) -> float:
        return self.perfect_foresight.cost

    @property
    def cycles(self) -> float:
        """Equivalent full cycles: half of all movement of the SOC."""
        return float(np.abs(np.diff(self.soc)).sum() / 2)

    @property
    def captured(self) -> float:
        """The share of perfect foresight's saving that the loop made, net of wear and unserved load.

        NaN if there is nothing to save.
        """
        possible = self.no_battery_cost - self._full_cost(self.perfect_foresight)
        return (self.no_battery_cost - self._full_cost(self)) / possible if possible > 0.0 else math.nan

    @functools.cached_property
    def plain_inverter_cost(self) -> float:
        """The bill of the same plant with an inverter that only follows the meter.

        It is simulated on first use.
        """
        return baselines.plain_inverter_cost(self.site, self.actual, float(self.soc[0]), self._counts)

    def _full_cost(self, run: "Backtest | Plan") -> float:
        terminal_kw: Any = run.battery_kw + self.actual.drain_kw
        per_h = running_cost(
            rules_of(self.site), terminal_kw, cast(Any, run.unserved_kw), cast(Any, run.curtailed_kw)
        )
        return run.cost + float(np.sum(self.actual.step_h * per_h))

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row per step, which has the extremes of voltage and current too."""
        import pandas as pd

        from ivqnlp.io.results.frames import step_index

        columns: dict[str, Any] = series_in_use(self.actual)
        columns |= {name: getattr(self, name) for name in _STEP_FIELDS}
        call = np.searchsorted(self._ticks, np.arange(len(self.actual)), "right") - 1
        columns["solve_s"] = self.solve_s[call]
        columns |= {"soc": self.soc[:-1], "end_soc": self.soc[1:]}
        columns |= {name: self._extremes[row] for name, row in _EXTREMES.items()}
        columns["status"] = [self.statuses[n].value for n in call]
        return pd.DataFrame(columns, index=step_index(self.actual), copy=True)

    def plot(self) -> Any:
        """A matplotlib Figure of the saving over time, above the panels of a replay."""
        from ivqnlp.plotting.backtests import plot_backtest

        return plot_backtest(self)

    def __repr__(self) -> str:
        return (
            f"<Backtest of {len(self.actual)} steps: cost {self.cost:.6g}, without a battery "
            f"{self.no_battery_cost:.6g}, with perfect foresight {self.perfect_foresight_cost:.6g}, "
            f"{len(self.violations)} violations>"
        )


def cell_extremes(result: Backtest) -> Floats:
    """The lowest and highest voltage and current of each step, in the rows of `simulation.run.EXTREMES`."""
    return result._extremes
