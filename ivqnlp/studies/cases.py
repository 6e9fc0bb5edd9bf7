"""The paper's two cases, on the catalogue's Nissan Leaf pack."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats
from ivqnlp.errors import InputError
from ivqnlp.model.battery import Battery
from ivqnlp.model.catalogue import cells, converters
from ivqnlp.model.end import End, EndValue
from ivqnlp.model.forecast import MAX_STEPS, Forecast
from ivqnlp.model.site import Site
from ivqnlp.physics.links.blocks import block_numbers

# Tables 2 and 3
_BUY_PRICE, _SELL_PRICE, _PRICE_WHEN_EMPTY = 10.0, 9.0, 15.0
_INITIAL_SOC = 20.0 / 29.0
_SMOOTHING_KW = 150.0  # Table 6: the converter and the export limit
PV_PLANT_KW = 150.0  # at 1000 W/m²; the paper gives no size


class Study(NamedTuple):
    """The arguments of one `solve`."""

    site: Site
    forecast: Forecast
    initial_soc: float
    end: End


def leaf_site(rated_kw: float = 25.0, grid_kw: float = 25.0) -> Site:
    """The 96 × 2 pack of section 3.2."""
    battery = Battery(cells.nissan_leaf_2013(), series=96, parallel=2)
    converter = converters.sunny_boy_storage(rated_kw=rated_kw)
    return Site(battery, converter, import_limit_kw=grid_kw, export_limit_kw=grid_kw)


def sine_case(step_min: float) -> Study:
    """Section 4.3: for 36 h, net load is a sine of 10 kW and 2 h. Both ends count, so 30 min is 73 steps."""
    step_h = check.number("step_min", step_min, above=0.0) / 60.0
    if 36.0 / step_h >= MAX_STEPS:
        raise InputError(f"step_min={step_min:g} makes over {MAX_STEPS:,} steps. Use longer steps.")
    net_kw = 10.0 * np.sin(np.pi * step_h * np.arange(int(36.0 / step_h + 1e-6) + 1))
    net_kw[np.abs(net_kw) < 1e-9] = 0.0
    forecast = Forecast(step_h, _BUY_PRICE, _SELL_PRICE, np.maximum(net_kw, 0.0), np.maximum(-net_kw, 0.0))
    return Study(leaf_site(grid_kw=10.0), forecast, _INITIAL_SOC, EndValue(_PRICE_WHEN_EMPTY))


def smoothing_case(pv_kw: Floats, step_h: Floats | float, start: Any = None) -> Study:
    """Section 4.4: sell a PV plant's output at a power that changes only on the hour.

    The dark hours before and after are left out.
    """
    day = Forecast(step_h, _BUY_PRICE, _BUY_PRICE, pv_kw=pv_kw, start=start)
    hour = block_numbers(day, 1.0)
    lit = hour[day.pv_kw > 0.01 * PV_PLANT_KW]
    if not len(lit):
        raise InputError("The irradiance never passes 10 W/m². Give a day's irradiance in W/m².")
    first, stop = np.searchsorted(hour, [lit[0], lit[-1] + 1])
    site = dataclasses.replace(
        leaf_site(rated_kw=_SMOOTHING_KW, grid_kw=10.0), export_limit_kw=_SMOOTHING_KW, trading_block_h=1.0
    )
    return Study(site, day[int(first) : int(stop)], _INITIAL_SOC, EndValue(_PRICE_WHEN_EMPTY))


def synthetic_pv_kw(seed: int = 2020) -> Floats:
    """A synthetic day of broken cloud, by the minute: a clear-sky arch times filtered noise."""
    minutes = np.arange(1440)
    clear = np.maximum(np.sin(np.pi * (minutes - 360) / 720), 0.0) ** 1.3
    window = np.exp(-np.arange(90) / 15.0)
    noise = np.random.default_rng(seed).standard_normal(len(minutes) + len(window) - 1)
    cloud = np.convolve(noise, window / np.linalg.norm(window), mode="valid")
    return 0.9 * PV_PLANT_KW * clear * (0.3 + 0.7 / (1.0 + np.exp(-3.0 * cloud)))
