"""The paper's two cases, on the catalogue's Nissan Leaf pack."""

from typing import NamedTuple

import numpy as np

from ivqnlp.errors import InputError
from ivqnlp.model import validation as check
from ivqnlp.model.battery import Battery
from ivqnlp.model.catalogue import cells, converters
from ivqnlp.model.end import End, EndValue
from ivqnlp.model.forecast import MAX_STEPS, Forecast
from ivqnlp.model.site import Site

# Tables 2 and 3
_BUY_PRICE, _SELL_PRICE, _PRICE_WHEN_EMPTY = 10.0, 9.0, 15.0
_INITIAL_SOC = 20.0 / 29.0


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
