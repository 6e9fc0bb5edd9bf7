"""One request to plan, checked and turned into stages."""

from typing import NamedTuple

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats
from ivqnlp.errors import InputError
from ivqnlp.model import series as series_of
from ivqnlp.model.end import End, EndCyclic, EndSoc, EndValue
from ivqnlp.model.forecast import Forecast, series_table
from ivqnlp.model.site import Site
from ivqnlp.physics.bill import trading_blocks
from ivqnlp.physics.scaled_site import MODELS, SCHEMES, ScaledSite, scale_site
from ivqnlp.program.index import Stages
from ivqnlp.program.stages import build_stages

CYCLIC = EndCyclic()
_FASTEST = np.empty(0)
# A voltage limit is only ever approached, so a plan cannot be asked to end right on it.
_BELOW_VOLTAGE_LIMIT_SOC = 1e-4


class Task(NamedTuple):
    site: Site
    forecast: Forecast
    end: End
    model: str
    scheme: str
    scaled: ScaledSite
    stages: Stages
    way_back: Floats  # the SOC owed by each step from a start outside the limits; empty for the fastest
    recovery_steps: int  # 0 for a start inside the limits


def check_formulation(site: Site, end: End, model: str, scheme: str) -> None:
    check.instance("site", site, Site)
    check.choice("model", model, MODELS)
    check.choice("scheme", scheme, SCHEMES)
    if not isinstance(end, End):
        raise InputError(f"end is {end!r}. Give EndValue(price), EndSoc(at_least) or EndCyclic().")
    if isinstance(end, EndSoc) and end.at_least > site.battery.max_soc:
        raise InputError(
            f"EndSoc at_least ({end.at_least:g}) is above max_soc ({site.battery.max_soc:g}). Lower it."
        )


def new_task(
    site: Site,
    forecast: Forecast,
    soc: float,
    end: End,
    model: str,
    scheme: str,
    way_back: Floats = _FASTEST,
) -> Task:
    """The caller has checked `soc` and the formulation."""
    check.instance("forecast", forecast, Forecast)
    scaled = scale_site(site, model, scheme)
    series = (
        series_table(forecast) if site.trading_block_h is None else _by_block(forecast, site.trading_block_h)
    )
    stages, recovery_steps = build_stages(scaled, series, soc, end_terms(scaled, end, soc), way_back)
    return Task(site, forecast, end, model, scheme, scaled, stages, way_back, recovery_steps)


def renewed(task: Task, way_back: Floats | None = None) -> Task:
    """The same task with no directions settled, and perhaps another way back inside the limits."""
    way_back = task.way_back if way_back is None else np.ascontiguousarray(way_back)
    return new_task(
        task.site, task.forecast, task.stages.start_soc, task.end, task.model, task.scheme, way_back
    )


def end_terms(scaled: ScaledSite, end: End, soc: float) -> tuple[float, float, float]:
    """The least SOC to end with, and the price of stored energy when empty and when full."""
    if isinstance(end, EndValue):
        return 0.0, end.price_when_empty, end.price_when_full
    if isinstance(end, EndSoc):
        return end.at_least, 0.0, 0.0
    if soc <= scaled.max_resting_soc:
        return soc, 0.0, 0.0
    set_by_voltage = scaled.max_resting_soc < scaled.max_soc
    return scaled.max_resting_soc - _BELOW_VOLTAGE_LIMIT_SOC * set_by_voltage, 0.0, 0.0


def _by_block(forecast: Forecast, block_h: float) -> Floats:
    """The forecast with each block's mean prices, which give a constant exchange the same bill."""
    series = series_table(forecast).copy()
    block = trading_blocks(forecast, block_h)
    for row in (series_of.BUY_PRICE, series_of.SELL_PRICE):
        series[row] = (
            np.bincount(block, series[row] * forecast.step_h) / np.bincount(block, forecast.step_h)
        )[block]
    return series
