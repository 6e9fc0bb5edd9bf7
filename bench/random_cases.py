"""Seeded synthetic sites and forecasts that mix every option, for benchmarks and property tests."""

import functools
import math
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
