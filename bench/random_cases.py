"""Seeded synthetic sites and forecasts that mix every option, for benchmarks and property tests."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import ivqnlp as iv


class RandomCase(NamedTuple):
    site: iv.Site
    forecast: iv.Forecast
    options: dict[str, Any]  # for `solve`


def stake(plan: iv.Plan) -> float:
    """The size of the objective, or the worth of a full battery where the objective happens to be near 0."""
    return max(abs(plan.objective), plan.site.battery.nominal_kwh * np.abs(plan.forecast.buy_price).mean())


@functools.cache
def flat_cell() -> iv.Cell:
    """A synthetic LFP-like cell: 20 mV of slope over most of its range, between two sharp knees."""
    soc = [0, 0.02, 0.05, 0.1, 0.3, 0.7, 0.9, 0.97, 0.99, 1]
    volts = [2.6, 2.95, 3.15, 3.27, 3.28, 3.29, 3.3, 3.34, 3.45, 3.58]
    limits = {
        "min_voltage_v": 2.7,
        "max_voltage_v": 3.6,
        "max_charge_current_a": 100,
        "max_discharge_current_a": 200,
    }
    return iv.Cell.from_ocv(soc, volts, 0.0006, capacity_ah=100, **limits)


def random_case(seed: int) -> RandomCase:
    rng = np.random.default_rng(seed)
    cells = (iv.cells.nissan_leaf_2013, iv.cells.lg_m50, iv.cells.a123_26650, flat_cell)
    cell = cells[seed % len(cells)]()

    def chance(share: float) -> bool:
        return bool(rng.random() < share)

    def log_uniform(lowest: float, highest: float) -> float:
        return math.exp(rng.uniform(math.log(lowest), math.log(highest)))

    price = log_uniform(1e-4, 1e4)
    cell_kwh = cell.capacity_ah * cell.nominal_voltage_v / 1000
    battery = iv.Battery(
        cell,
        series=max(1, round(log_uniform(2, 1e5) / cell_kwh)),
        min_soc=rng.uniform(0, 0.3) if chance(0.5) else 0.0,
        max_soc=rng.uniform(0.7, 1) if chance(0.5) else 1.0,
        wear_cost_per_kwh=price * rng.uniform(0, 0.2) if chance(0.3) else 0.0,
    )
    rated = battery.nominal_kwh * log_uniform(0.2, 2)

    def grid_limit() -> float:
        return float(rng.choice([math.inf, rated * rng.uniform(0.3, 1.5), 0.0], p=[0.3, 0.6, 0.1]))

    site = iv.Site(
        battery,
        iv.converters.sunny_boy_storage(rated_kw=rated),
        import_limit_kw=grid_limit(),
        export_limit_kw=grid_limit(),
        pv_bus="dc" if chance(0.5) else "ac",
        pv_curtailable=chance(0.8),
        grid_charging=chance(0.8),
        unserved_price=price * log_uniform(5, 500) if chance(0.3) else None,
    )

    steps = int(log_uniform(1, 300))
    step_h = np.full(
        steps,
        rng.choice([1 / 3600, 1 / 60, 1 / 12, 0.25, 0.5, 1, 4], p=[0.05, 0.1, 0.15, 0.3, 0.15, 0.2, 0.05]),
    )
    if chance(0.2):
        step_h *= rng.uniform(0.1, 1, steps)
    hour = rng.uniform(0, 24) + np.cumsum(step_h)
    buy = price * (1 + 0.5 * np.sin(hour * np.pi / 6) + rng.uniform(0, 0.4) * rng.normal(size=steps))
    if chance(0.25):
        buy -= price * rng.uniform(0.5, 1.2)
    if chance(0.1):
        buy[rng.integers(steps)] *= 100
    sell = [buy, buy - price * rng.uniform(0, 0.6), np.zeros(steps), np.full(steps, 0.7 * price)][
        rng.integers(4)
    ]
    sun = np.maximum(np.sin((hour - 6) * np.pi / 12), 0) * rng.uniform(0.2, 1, steps)
    forecast = iv.Forecast(
        step_h,
        buy,
        sell,
        load_kw=rated * rng.uniform(0, 0.4) * rng.gamma(3, 1 / 3, steps) * chance(0.9),
        pv_kw=rated * rng.uniform(0, 1.3) * sun * chance(0.8),
        export_limit_kw=np.where(rng.random(steps) < 0.2 * chance(0.2), 0.0, np.inf),
    )

    ends = [iv.EndCyclic(), iv.EndValue(price * rng.uniform(0, 3)), iv.EndSoc(rng.uniform(0, 0.7))]
    starts = [rng.uniform(battery.min_soc, battery.max_soc), battery.min_soc, battery.max_soc, rng.random()]
    options = {"initial_soc": float(rng.choice(starts, p=[0.7, 0.1, 0.1, 0.1])), "end": ends[rng.integers(3)]}
    return RandomCase(site, forecast, options)


def with_options(seed: int) -> RandomCase:
    """`random_case`, with some of: limits by step, a trip, self-discharge, no battery export, and sleep."""
    site, forecast, options = random_case(seed)
    rng, battery, steps = np.random.default_rng([seed, 1]), site.battery, len(forecast)
    rated, series = site.converter.rated_kw, series_in_use(forecast)

    def spell() -> np.ndarray:
        first = rng.integers(steps)
        return (np.arange(steps) >= first) & (np.arange(steps) <= first + rng.integers(1 + steps // 3))

    def level(lowest: float, highest: float) -> float:
        return battery.min_soc + rng.uniform(lowest, highest) * (battery.max_soc - battery.min_soc)

    if rng.random() < 0.4:
        series["min_soc"] = spell() * level(0.0, 0.5)
    if rng.random() < 0.2:
        series["max_soc"] = np.where(
            spell(), max(level(0.6, 1.0), getattr(options["end"], "at_least", 0)), 1.0
        )
    for name in ("max_charge_kw", "max_discharge_kw"):
        series[name] = np.where(spell() & (rng.random() < 0.3), rated * rng.choice([0.0, 0.3]), np.inf)
    if rng.random() < 0.4:
        away = spell()
        series["max_charge_kw"][away] = series["max_discharge_kw"][away] = 0.0
        trip_kw = min(0.3 * battery.nominal_kwh / (away @ forecast.step_h), 0.2 * battery.nominal_kwh)
        series["drain_kw"] = away * trip_kw * rng.choice([0.0, rng.random()])
    if rng.random() < 0.3:
        battery = dataclasses.replace(battery, self_discharge_per_day=rng.choice([0.001, 0.03]))
    converter = site.converter
    if rng.random() < 0.25:
        converter = dataclasses.replace(
            converter, sleep_kw=0.001 * rated, min_kw=rng.choice([0.0, 0.2 * rated])
        )
    site = dataclasses.replace(site, battery=battery, converter=converter, battery_export=rng.random() < 0.7)
    return RandomCase(site, iv.Forecast(**series), options)


def with_links(seed: int, base: Callable[[int], RandomCase] = random_case) -> RandomCase:
    """A case with at least one link, on a clock that starts shortly before a month's end."""
    site, forecast, options = base(seed)
    rng, rated = np.random.default_rng([seed, 2]), site.converter.rated_kw
    step_h, price = float(forecast.step_h.max()), float(np.abs(forecast.buy_price).mean())
    has_blocks, has_demand, has_cap, has_ramp = (rng.random(4) < 0.2) | (np.arange(4) == seed // 4 % 4)
    changes: dict[str, Any] = {}
    series = series_in_use(forecast)
    if has_blocks:
        changes["trading_block_h"], series["step_h"] = (
            step_h * rng.choice([2, 4]),
            np.full(len(forecast), step_h),
        )
    if has_demand:
        windows = [{}, {"hours": (17, 20)}, {"hours": (22, 6), "weekdays": range(5)}, {"period": "month"}]
        changes["demand_charge"] = [
            iv.DemandCharge(
                price * rng.uniform(0.2, 30),
                peak_so_far_kw=rated * rng.choice([0.0, 0.3]),
                interval_h=rng.choice([0.25, 1.0]),
                **windows[rng.integers(len(windows))],
            )
            for _ in range(rng.integers(1, 3))
        ]
    if has_cap:
        changes["battery"] = dataclasses.replace(site.battery, max_cycles_per_day=rng.uniform(0.2, 2))
    if has_ramp:
        changes["ramp_kw_per_min"] = rated * rng.uniform(0.05, 1) / (60 * step_h)
    forecast = iv.Forecast(**series, start="2024-05-31T00:00" if has_blocks else "2024-05-31T16:10")
    return RandomCase(dataclasses.replace(site, **changes), forecast, options)


def series_in_use(forecast: iv.Forecast) -> dict[str, Any]:
    """Through the public interface alone, as `bench.compare` runs this file on other commits too."""
    names = list(inspect.signature(iv.Forecast).parameters)
    return {name: np.array(getattr(forecast, name)) for name in names if name != "start"}
