"""The controller in closed loop with the simulator."""

import dataclasses
from collections.abc import Callable, Mapping
from datetime import datetime
from time import perf_counter
from typing import Any

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.backtesting.result import Backtest, no_battery_import_kw
from ivqnlp.errors import InputError
from ivqnlp.model.end import End, EndCyclic, EndSoc
from ivqnlp.model.forecast import Forecast, series_in_use
from ivqnlp.model.site import DemandCharge, Site
from ivqnlp.physics.bill import bill, meter_weights, trading_blocks
from ivqnlp.physics.converter import standby_kw
from ivqnlp.planning.controller import Controller
from ivqnlp.planning.plan import Plan
from ivqnlp.planning.settings import DEFAULT_TOL
from ivqnlp.planning.solving import solve
from ivqnlp.program.task import CYCLIC
from ivqnlp.simulation import run as r
from ivqnlp.simulation.replay import read_only
from ivqnlp.simulation.simulator import simulator_steps

_MOST_SIMULATOR_STEPS = 4e9  # none is stored: this only refuses a step_s that would run for hours
_ANY_MIDNIGHT = datetime(2000, 1, 1)


@check.strict_keywords
def backtest(
    site: Site,
    forecast: Forecast,
    *,
    initial_soc: float,
    actual: Forecast | None = None,
    plant: Site | None = None,
    horizon_h: float = 24.0,
    step_s: float = 1.0,
    progress: Callable[[int, int], object] | None = None,
    end: End = CYCLIC,
    model: str = "ivq",
    scheme: str = "safe",
    solver: str = "riccati",
    linear_solver: str = "auto",
    search: str = "local",
    tol: float = DEFAULT_TOL,
    time_limit_s: float | None = None,
    ipopt_options: Mapping[str, Any] | None = None,
) -> Backtest:
    """At every step, plan ahead from the true SOC, and hold the first set-point with limits enforced.

    Args:
        site, forecast: What the controller believes, over the whole period.
        actual: What happens, on the same steps. By default the forecast comes true.
        plant: The site as it is, with an aged cell for instance. By default it is `site`.
        horizon_h: How far the controller looks. The horizon shrinks as the series runs out.
        step_s: The simulator's step.
        progress: Called after each step with the number of steps done, and of all steps.
        end: For each horizon. With `EndCyclic`, those that reach the last step return to `initial_soc`.
            It and the rest are the options of `Controller`.
    """
    check.instance("site", site, Site)
    check.instance("forecast", forecast, Forecast)
    initial_soc = check.fraction("initial_soc", initial_soc)
    actual = forecast if actual is None else _on_same_steps(actual, forecast)
    plant = site if plant is None else check.instance("plant", plant, Site)
    if progress is not None and not callable(progress):
        raise InputError("progress must be a function of the steps done and of all steps.")
    _refuse_long_blocks(site, forecast)
    stops = _horizon_stops(forecast, check.number("horizon_h", horizon_h, above=0.0))
    counts = simulator_steps(actual, step_s, _MOST_SIMULATOR_STEPS)

    solving: dict[str, Any] = {
        "solver": solver,
        "linear_solver": linear_solver,
        "tol": tol,
        "ipopt_options": ipopt_options,
    }
    options = {"model": model, "scheme": scheme, "search": search, "time_limit_s": time_limit_s, **solving}
    rolling = closing = Controller(site, end=end, **options)
    if isinstance(end, EndCyclic):
        closing = Controller(site, end=EndSoc(min(initial_soc, site.battery.max_soc)), **options)

    capacity_ah, steps = plant.battery.cell.capacity_ah, len(forecast)
    run = r.Run(
        plant,
        actual,
        initial_soc * capacity_ah,
        counts,
        enforce_limits=True,
        rule="trapezoidal",
        keep_trace=False,
    )
    believed = _on_a_clock(forecast)
    meter = site.demand_charge and _Meter(site.demand_charge, believed)
    seconds, statuses = np.empty(steps), []
    rolling.step(believed[: stops[0]], soc=initial_soc)  # so that no step's time counts compiling
    rolling.reset()
    for k, stop in enumerate(stops):
        controller = closing if stop == steps else rolling
        if meter and meter.charge is not controller.site.demand_charge:
            controller.site = dataclasses.replace(site, demand_charge=meter.charge)
        horizon, began = believed[k:stop], perf_counter()
        plan = controller.step(horizon, soc=run.log.charge_ah[k] / capacity_ah)
        seconds[k] = perf_counter() - began
        statuses.append(plan.status)
        run.orders[:, k] = _orders(plan, actual, k)
        run.advance(k + 1)
        if meter:
            meter.read(run.log.means[r.IMPORT_KW], k)
        if progress:
            progress(k + 1, steps)

    soc = run.log.charge_ah / capacity_ah
    # Ending where the loop did makes the two bills comparable, whatever the end condition was.
    ending = EndSoc(float(np.clip(soc[-1] - 1e-6, 0.0, plant.battery.max_soc)))
    perfect = solve(plant, actual, initial_soc=initial_soc, end=ending, check=False, **solving)
    means, extremes = read_only(run.log.means), read_only(run.log.extremes)
    return Backtest(
        site=plant,
        actual=actual,
        cost=run.cost(),
        no_battery_cost=bill(plant, actual, no_battery_import_kw(plant, actual)),
        perfect_foresight=perfect,
        undelivered_kwh=run.undelivered_kwh(),
        violations=run.violations(),
        statuses=tuple(statuses),
        solve_s=read_only(seconds),
        soc=read_only(soc),
        requested_kw=read_only(run.orders[r.REQUESTED_KW]),
        battery_kw=means[r.BATTERY_KW],
        import_kw=means[r.IMPORT_KW],
        export_kw=means[r.EXPORT_KW],
        curtailed_kw=means[r.CURTAILED_KW],
        unserved_kw=means[r.UNSERVED_KW],
        _extremes=extremes,
    )


class _Meter:
    """Raises a demand charge's peak so far as each meter interval closes."""

    def __init__(self, charge: DemandCharge, forecast: Forecast) -> None:
        self.charge = charge
        self._weights = meter_weights(forecast, charge.interval_h)
        self._bounds = np.flatnonzero(np.diff(self._weights.interval, prepend=-1, append=-1))
        self._closed = 0

    def read(self, import_kw: Floats, last_step: int) -> None:
        _, step, weight = self._weights
        while self._closed + 1 < len(self._bounds) and step[self._bounds[self._closed + 1] - 1] <= last_step:
            part = slice(*self._bounds[self._closed : self._closed + 2])
            mean_kw = float(weight[part] @ import_kw[step[part]])
            if mean_kw > self.charge.peak_so_far_kw:
                self.charge = dataclasses.replace(self.charge, peak_so_far_kw=mean_kw)
            self._closed += 1


def _orders(plan: Plan, actual: Forecast, k: int) -> tuple[float, float, float]:
    """The set-points of a plan's first step. Planned curtailment acts as a cap on the PV that turns up."""
    curtailed_kw, expected_kw = plan.curtailed_kw[0], plan.forecast.pv_kw[0]
    capped = curtailed_kw > 1e-4 * expected_kw  # less is the solver's rounding
    sheddable_kw = max(0.0, actual.load_kw[k] + standby_kw(plan.site.converter))  # the standby draw too
    return (
        plan.battery_kw[0],
        max(0.0, actual.pv_kw[k] - max(0.0, expected_kw - curtailed_kw)) if capped else 0.0,
        min(plan.unserved_kw[0], sheddable_kw),
    )


def _horizon_stops(forecast: Forecast, horizon_h: float) -> Ints:
    """For each step, the first step that begins at or after its horizon's end."""
    starts_h = np.r_[0.0, np.cumsum(forecast.step_h[:-1])]
    stops = np.searchsorted(starts_h, starts_h + horizon_h - 1e-3 * forecast.step_h.min())
    return np.maximum(stops, np.arange(1, len(forecast) + 1))


def _on_a_clock(forecast: Forecast) -> Forecast:
    """With a start, so that meter intervals stay put while the horizon moves."""
    if forecast.start is not None:
        return forecast
    return Forecast(**series_in_use(forecast), start=_ANY_MIDNIGHT)


def _on_same_steps(actual: Forecast, forecast: Forecast) -> Forecast:
    check.instance("actual", actual, Forecast)
    if len(actual) != len(forecast):
        raise InputError(f"actual has {len(actual)} steps but the forecast has {len(forecast)}.")
    same = np.isclose(actual.step_h, forecast.step_h, rtol=1e-9, atol=0.0)
    check.require_all("actual.step_h", actual.step_h, same, "Give the forecast's step lengths.")
    if actual.start is not None and forecast.start is not None and actual.start != forecast.start:
        raise InputError(f"actual starts at {actual.start} but the forecast at {forecast.start}.")
    if actual.start is None and forecast.start is not None:
        return Forecast(**series_in_use(actual), start=forecast.start)
    return actual


def _refuse_long_blocks(site: Site, forecast: Forecast) -> None:
    if site.trading_block_h and trading_blocks(forecast, site.trading_block_h)[-1] < len(forecast) - 1:
        raise InputError(
            "trading_block_h spans several steps, and planning again at each step would change a block "
            "that has begun. Backtest without it, or with steps as long as the blocks."
        )
