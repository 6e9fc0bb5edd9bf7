"""The result of a backtest, and the site without a battery that it is set against."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp.model.forecast import Forecast, series_in_use
from ivqnlp.model.site import Site
from ivqnlp.physics.converter import standby_kw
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
    "solve_s",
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
        statuses, solve_s: How each call to the controller ended, and its wall time.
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

    def _full_cost(self, run: "Backtest | Plan") -> float:
        wear = self.site.battery.wear_cost_per_kwh * np.abs(run.battery_kw)
        return run.cost + float(
            self.actual.step_h @ (wear + (self.site.unserved_price or 0.0) * run.unserved_kw)
        )

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row per step, which has the extremes of voltage and current too."""
        import pandas as pd

        from ivqnlp.io.results.frames import step_index

        columns: dict[str, Any] = series_in_use(self.actual)
        columns |= {name: getattr(self, name) for name in _STEP_FIELDS}
        columns |= {"soc": self.soc[:-1], "end_soc": self.soc[1:]}
        columns |= {name: self._extremes[row] for name, row in _EXTREMES.items()}
        columns["status"] = [status.value for status in self.statuses]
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


def energy_costs(forecast: Forecast, import_kw: Floats, export_kw: Floats) -> Floats:
    """What the energy of each step costs."""
    return forecast.step_h * (forecast.buy_price * import_kw - forecast.sell_price * export_kw)


def no_battery_import_kw(site: Site, forecast: Forecast) -> Floats:
    """Net import with no battery. PV is run at its best; the converter stays only for PV on its DC bus."""
    least_kw, most_kw = forecast.load_kw - forecast.pv_kw, forecast.load_kw
    if site.pv_bus == "dc" and forecast.pv_kw.any():
        converter = site.converter
        ac_kw = np.linspace(-standby_kw(converter), converter.rated_kw, 10_001)
        least_kw = forecast.load_kw - np.interp(forecast.pv_kw, ac_kw + converter.loss_kw(ac_kw), ac_kw)
        most_kw = forecast.load_kw + standby_kw(converter)
    if not site.pv_curtailable:
        return least_kw
    least_kw = np.clip(-np.minimum(site.export_limit_kw, forecast.export_limit_kw), least_kw, most_kw)
    # At a negative purchase price it pays to turn PV off, as far as the grid allows with no new peak.
    ceiling_kw = np.minimum(site.import_limit_kw, forecast.import_limit_kw)
    if site.demand_charge is not None:
        ceiling_kw = np.minimum(ceiling_kw, site.demand_charge.peak_so_far_kw)
    choices = np.array([least_kw, np.clip(0.0, least_kw, most_kw), np.clip(ceiling_kw, least_kw, most_kw)])
    costs = energy_costs(forecast, np.maximum(choices, 0.0), np.maximum(-choices, 0.0))
    return np.choose(costs.argmin(axis=0), choices)
