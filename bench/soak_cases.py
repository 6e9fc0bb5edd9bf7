"""The synthetic sites of the soak, and the ways in which their controllers are used."""

import dataclasses
from datetime import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

import ivqnlp as iv
from bench.random_cases import with_links, with_options
from ivqnlp.model.site import demand_charges

_EVES = [datetime(2024, *day, 22, tzinfo=ZoneInfo("Europe/Berlin")) for day in ((3, 30), (10, 26))]
# Each set of the controller's options has this share of the sites. The rest have the defaults.
_OPTIONS: list[tuple[float, dict[str, Any]]] = [
    (0.04, {"model": "pe"}),
    *((0.015, {"scheme": scheme}) for scheme in ("trapezoidal", "forward", "backward")),
    (0.04, {"search": "local"}),
    (0.01, {"search": "global"}),
    (0.04, {"time_limit_s": 0.002}),
    (0.01, {"solver": "ipopt"}),
]


class Habits(NamedTuple):
    ticks: int = 200  # The controller runs so many steps.
    options: dict[str, Any] = {}  # noqa: RUF012
    restarts: bool = False  # It is built again now and then, from its saved memory.
    measures: bool = False  # It is given a `Memory` from the plant.
    is_dated: bool = True  # Else it is given `elapsed_h`, unless a demand charge needs the date.
    has_weather: bool = False  # The cell's temperature changes.


def habits_of(seed: int) -> Habits:
    """A few controllers run for long and never restart, so that one that grows would show."""
    rng = np.random.default_rng([seed, 4])
    is_long, restarts, measures, is_dated, has_weather = (
        rng.random(5) < [0.004, 0.5, 0.3, 0.8, 0.5]
    ).tolist()
    choice = np.searchsorted(np.cumsum([share for share, _ in _OPTIONS]), rng.random())
    options = _OPTIONS[choice][1] if choice < len(_OPTIONS) and not is_long else {}
    has_weather &= seed % 4 == 1  # These sites have the LG M50, which was measured at several temperatures.
    if is_long:
        return Habits(5000, options, False, False, is_dated, has_weather)
    return Habits(Habits().ticks, options, restarts, measures, is_dated, has_weather)


def soak_case(seed: int, habits: Habits) -> tuple[iv.Site, iv.Forecast, iv.Forecast, int, dict]:
    """A site, its forecast, what really happens, the steps of a horizon, and the options of `solve`."""
    site, _, options = with_links(seed, with_options) if seed // 16 % 2 else with_options(seed)
    rng, battery, rated = np.random.default_rng([seed, 3]), site.battery, site.converter.rated_kw
    step_h, horizon = rng.choice([1 / 12, 0.25, 0.5, 1.0]), int(rng.choice([12, 24, 48, 96]))
    steps, price = habits.ticks + horizon, np.abs(with_options(seed).forecast.buy_price).mean()
    hour = 22 + step_h * np.arange(steps)

    def spells(chance: float) -> np.ndarray:
        return np.repeat(rng.random(steps) < 0.08, 6)[:steps] & (rng.random() < chance)

    buy = price * (1 + 0.5 * np.sin(hour * np.pi / 6) + 0.2 * rng.normal(size=steps) - 1.2 * spells(0.3))
    sell = [buy, buy - 0.4 * price, 0.0, 0.7 * price][rng.integers(4)]
    load_kw = rated * (rng.uniform(0, 0.3) * rng.gamma(3, 1 / 3, steps) + 2 * spells(0.3))
    pv_kw = rated * rng.uniform(0, 1.2) * np.maximum(np.sin((hour - 6) * np.pi / 12), 0)
    away, room = spells(0.4), battery.max_soc - battery.min_soc
    limits = {
        "min_soc": spells(0.5) * (battery.min_soc + rng.uniform(0.2, 0.7) * room),
        "max_soc": np.where(spells(0.3), battery.min_soc + 0.8 * room, 1.0),
        "max_charge_kw": np.where(away, 0.0, np.where(spells(0.3), 0.3 * rated, np.inf)),
        "max_discharge_kw": np.where(away | spells(0.3), 0.0, np.inf),
        "drain_kw": away * rng.uniform(0, 0.1) * battery.nominal_kwh,
        "import_limit_kw": np.where(spells(0.2), 0.0, np.inf),
        "start": _EVES[rng.integers(2)],
    }
    if not habits.is_dated and not any(
        charge.hours or charge.weekdays or charge.period for charge in demand_charges(site)
    ):
        limits["start"] = None
    noise = rng.gamma(10, 0.1, (2, steps))
    forecast = iv.Forecast(step_h, buy, sell, load_kw, pv_kw, **limits)
    actual = iv.Forecast(step_h, buy, sell, load_kw * noise[0], pv_kw * noise[1], **limits)
    battery = dataclasses.replace(
        battery,
        recovery_h=rng.uniform(0.5, 6) if rng.random() < 0.4 else None,
        soc_shortfall_price=10 * price if rng.random() < 0.15 else None,
    )
    site = dataclasses.replace(
        site,
        battery=battery,
        trading_block_h=site.trading_block_h and (2.0 if seed // 32 % 4 == 3 else max(0.5, step_h)),
        ramp_kw_per_min=site.ramp_kw_per_min and rated * rng.uniform(0.2, 1) / (60 * step_h),
    )
    return site, forecast, actual, horizon, options
