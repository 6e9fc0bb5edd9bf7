"""The controller in closed loop with the simulator."""

import functools
from collections.abc import Callable, Mapping
from time import perf_counter
from typing import Any

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Ints
from ivqnlp.backtesting.baselines import no_battery_cost
from ivqnlp.backtesting.result import Backtest
from ivqnlp.errors import InputError
from ivqnlp.model.end import End, EndCyclic, EndSoc
from ivqnlp.model.forecast import Forecast, series_in_use
from ivqnlp.model.site import Site
from ivqnlp.physics.limits import own_use_kw
from ivqnlp.physics.links.clock import SAME_TIME_H
from ivqnlp.physics.rules import rules_of
from ivqnlp.planning.controller import Controller, observe, set_end
from ivqnlp.planning.plan import Plan, policy_of
from ivqnlp.planning.set_point import Policy, answer
from ivqnlp.planning.settings import checked_settings
from ivqnlp.planning.solving import solve
from ivqnlp.program.task import CYCLIC
from ivqnlp.program.tolerances import DEFAULT_TOL
from ivqnlp.simulation import run as r
from ivqnlp.simulation.replay import read_only
from ivqnlp.simulation.simulator import simulator_steps, stays_on

_MOST_SIMULATOR_STEPS = 4e9  # None is stored: this only refuses a step_s that would run for hours.
_PLANNED_CURTAILMENT = 1e-4  # A smaller share of the PV is only the solver's rounding.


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
    search: str = "auto",
    tol: float = DEFAULT_TOL,
    time_limit_s: float | None = None,
    ipopt_options: Mapping[str, Any] | None = None,
    follow_load: bool = False,
) -> Backtest:
    """At every step, plan ahead from the true SOC, and run the first step with limits enforced.

    Args:
        site, forecast: What the controller believes, over the whole period.
        actual: What happens, on the same steps or on finer ones that divide them. By default the forecast
            comes true.
        plant: The site as it is, with an aged cell for instance. By default it is `site`.
        horizon_h: How far the controller looks. The horizon shrinks as the series runs out.
        step_s: The simulator's step.
        follow_load: Answer the actual load and PV with `Plan.set_point_kw`, in place of holding one power.
        progress: Called after each step with the number of steps done, and of all steps.
        end: For each horizon. With `EndCyclic`, those that reach the last step return to `initial_soc`.
            It and the rest are the options of `Controller`.
    """
    options = checked_settings(locals())._asdict()
    check.instance("site", site, Site)
    check.instance("forecast", forecast, Forecast)
    initial_soc, follow_load = (
        check.fraction("initial_soc", initial_soc),
        check.switch("follow_load", follow_load),
    )
    actual = forecast if actual is None else _with_start(actual, forecast)
    ticks = _first_parts(actual, forecast)
    plant = site if plant is None else check.instance("plant", plant, Site)
    if progress is not None and not callable(progress):
        raise InputError("progress must be a function of the steps done and of all steps.")
    stops = _horizon_stops(forecast, check.number("horizon_h", horizon_h, above=0.0))
    counts = simulator_steps(actual, step_s, _MOST_SIMULATOR_STEPS)
    controller = Controller(site, end=end, **options)

    capacity_ah, steps, idle_draw_kw = (
        plant.battery.cell.capacity_ah,
        len(forecast),
        rules_of(site).standby_kw,
    )
    run = r.Run(
        plant,
        actual,
        initial_soc * capacity_ah,
        counts,
        enforce_limits=True,
        rule="trapezoidal",
        keep_trace=False,
    )
    seconds, statuses = np.empty(steps), []
    for k, stop in enumerate(stops):
        if stop == steps and isinstance(end, EndCyclic):
            set_end(controller, EndSoc(min(initial_soc, site.battery.max_soc, forecast.max_soc[-1])))
        first, last = int(ticks[k]), int(ticks[k + 1])
        horizon, began = forecast[k:stop], perf_counter()
        plan = controller.step(horizon, soc=run.log.charge_ah[first] / capacity_ah)
        seconds[k] = perf_counter() - began
        statuses.append(plan.status)
        policy = policy_of(plan) if follow_load else None
        for part in range(first, last):
            run.orders[:, part] = _orders(
                plan, actual.load_kw[part], actual.pv_kw[part], idle_draw_kw, policy
            )
        run.advance(last)
        observe(controller, actual.step_h[first:last], functools.partial(run.course, first, last))
        if progress:
            progress(k + 1, steps)

    soc = run.log.charge_ah / capacity_ah
    # Ending where the loop did makes the two bills comparable, whatever the end condition was.
    ending = EndSoc(float(np.clip(soc[-1] - 1e-6, 0.0, min(plant.battery.max_soc, actual.max_soc[-1]))))
    options |= {"model": "ivq", "scheme": "safe", "time_limit_s": None}
    perfect = solve(plant, actual, initial_soc=initial_soc, end=ending, check=False, **options)
    means, (cost, violations) = read_only(run.log.means), run.settle()
    return Backtest(
        site=plant,
        actual=actual,
        cost=cost,
        no_battery_cost=no_battery_cost(plant, actual),
        perfect_foresight=perfect,
        undelivered_kwh=run.undelivered_kwh(),
        violations=violations,
        statuses=tuple(statuses),
        solve_s=read_only(seconds),
        soc=read_only(soc),
        requested_kw=read_only(run.orders[r.REQUESTED_KW]),
        battery_kw=means[r.BATTERY_KW],
        import_kw=means[r.IMPORT_KW],
        export_kw=means[r.EXPORT_KW],
        curtailed_kw=means[r.CURTAILED_KW],
        unserved_kw=means[r.UNSERVED_KW],
        _extremes=read_only(run.log.extremes),
        _counts=counts,
        _ticks=ticks[:-1],
    )


def _orders(
    plan: Plan, load_kw: float, pv_kw: float, idle_draw_kw: float, policy: Policy | None
) -> tuple[float, ...]:
    """What a plan's first step asks of the site, for the load and the PV that turn up."""
    shed_kw = min(plan.unserved_kw[0], own_use_kw(load_kw, idle_draw_kw))
    if policy is not None:
        return *answer(policy, float(load_kw), float(pv_kw)), shed_kw, 0.0
    # Planned curtailment acts as a cap on the PV.
    curtailed_kw, expected_kw = plan.curtailed_kw[0], plan.forecast.pv_kw[0]
    capped = curtailed_kw > _PLANNED_CURTAILMENT * expected_kw
    curtailed_kw = max(0.0, pv_kw - max(0.0, expected_kw - curtailed_kw)) if capped else 0.0
    return (
        plan.battery_kw[0],
        curtailed_kw,
        shed_kw,
        stays_on(plan)[0] if plan.site.converter.sleep_kw is not None else 0.0,
    )


def _horizon_stops(forecast: Forecast, horizon_h: float) -> Ints:
    """For each step, the first step that begins at or after its horizon's end."""
    starts_h = np.r_[0.0, np.cumsum(forecast.step_h[:-1])]
    stops = np.searchsorted(starts_h, starts_h + horizon_h - 1e-3 * forecast.step_h.min())
    return np.maximum(stops, np.arange(1, len(forecast) + 1))


def _with_start(actual: Forecast, forecast: Forecast) -> Forecast:
    check.instance("actual", actual, Forecast)
    if actual.start is not None and forecast.start is not None and actual.start != forecast.start:
        raise InputError(f"actual starts at {actual.start} but the forecast at {forecast.start}.")
    if actual.start is None and forecast.start is not None:
        return Forecast(**series_in_use(actual), start=forecast.start)
    return actual


def _first_parts(actual: Forecast, forecast: Forecast) -> Ints:
    """For each edge of the forecast's steps, the edge of `actual` that falls on it."""
    fine_h, coarse_h = (np.r_[0.0, np.cumsum(series.step_h)] for series in (actual, forecast))
    near_h = min(SAME_TIME_H * max(1.0, 1e-3 * coarse_h[-1]), 0.25 * actual.step_h.min())
    if abs(fine_h[-1] - coarse_h[-1]) > near_h:
        raise InputError(
            f"actual has {len(actual)} steps over {fine_h[-1]:g} h, but the forecast has {len(forecast)} "
            f"over {coarse_h[-1]:g} h. Give both for the same time."
        )
    parts = np.searchsorted(fine_h, coarse_h - near_h)
    if (apart := fine_h[parts] > coarse_h + near_h).any():
        raise InputError(
            f"actual.step_h has no edge where the forecast's step {apart.argmax()} begins. Give actual the "
            "forecast's step lengths, or finer ones that divide them."
        )
    return parts
