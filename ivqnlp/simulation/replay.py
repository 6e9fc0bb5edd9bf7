"""The result of a simulation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.site import Site
from ivqnlp.planning.plan import Plan
from ivqnlp.simulation.watch import Violation


class StepLog(NamedTuple):
    """What a replay keeps for each step of its schedule, beside its public fields."""

    requested_kw: Floats
    delivered_kw: Floats
    counts: Ints  # of simulator steps


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Replay:
    """What a schedule of N steps does to a site, in M simulator steps. Arrays are read-only.

    Attributes:
        plan: The plan that was replayed, or None for a bare schedule.
        charge_ah, current_a, voltage_v: M values per cell, at the end of each simulator step.
        start_current_a: M values, at the start of each simulator step, where a charging current peaks.
        battery_kw: M values of the DC power that was delivered; `requested_kw` is what was asked.
        converter_kw, converter_loss_kw, import_kw, export_kw, curtailed_kw, unserved_kw: N means, one
            for each step of the schedule.
        drift_ah: Planned minus simulated charge at the end, or None for a bare schedule.
        cost: The realised bill: energy at the forecast's prices, and any demand charge.
        undelivered_kwh: Energy that was requested and not delivered, charge and discharge alike.
        violations: Each spell beyond a limit, in order of time.
    """

    site: Site
    forecast: Forecast
    plan: Plan | None
    initial_soc: float
    charge_ah: Floats
    current_a: Floats
    voltage_v: Floats
    start_current_a: Floats
    battery_kw: Floats
    converter_kw: Floats
    converter_loss_kw: Floats
    import_kw: Floats
    export_kw: Floats
    curtailed_kw: Floats
    unserved_kw: Floats
    drift_ah: float | None
    cost: float
    undelivered_kwh: float
    violations: tuple[Violation, ...]
    _steps: StepLog

    @cached_property
    def time_s(self) -> Floats:
        """The end of each simulator step, in seconds from the start."""
        edges_s = np.r_[0.0, np.cumsum(3600.0 * self.forecast.step_h)]
        ends = np.arange(1.0, len(self.charge_ah) + 1.0)
        return read_only(np.interp(ends, np.r_[0, np.cumsum(self._steps.counts)], edges_s))

    @cached_property
    def soc(self) -> Floats:
        """The SOC at the end of each simulator step."""
        return read_only(self.charge_ah / self.site.battery.cell.capacity_ah)

    @cached_property
    def requested_kw(self) -> Floats:
        """The DC power that was asked for in each simulator step."""
        return read_only(np.repeat(self._steps.requested_kw, self._steps.counts))

    def plot(self) -> Any:
        """A matplotlib Figure of prices, power, SOC, and voltage and current against their limits."""
        from ivqnlp.plotting.plans import plot_replay

        return plot_replay(self)

    def __repr__(self) -> str:
        drift = "" if self.drift_ah is None else f", drift {self.drift_ah:.3g} Ah"
        return (
            f"<Replay of {len(self.charge_ah)} steps: cost {self.cost:.6g}{drift}, "
            f"{len(self.violations)} violations>"
        )


def step_log(replay: Replay) -> StepLog:
    return replay._steps


def read_only(values: Floats) -> Floats:
    view = values.view()
    view.flags.writeable = False
    return view
