"""From the user's objects to a program, with the checks that need more than one of them."""

import math
from typing import NamedTuple

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import portable
from ivqnlp.errors import InputError
from ivqnlp.model.end import End, EndCyclic, EndSoc, EndValue
from ivqnlp.model.forecast import Forecast, series_table
from ivqnlp.model.series import MAX_SOC, MIN_SOC, STEP_H, optional_at
from ivqnlp.model.site import Site
from ivqnlp.physics.links.clock import SAME_TIME_H
from ivqnlp.physics.links.of_site import links_of
from ivqnlp.physics.links.terms import Links
from ivqnlp.physics.scaled_site import MODELS, SCHEMES, ScaledSite, scale_site
from ivqnlp.program.program import Program, always_on, new_program
from ivqnlp.program.recovery import WayBack, fastest, recovery_direction
from ivqnlp.program.request import Request

CYCLIC = EndCyclic()
# A voltage limit is only ever approached, so a plan cannot be asked to end right on it.
_BELOW_VOLTAGE_LIMIT_SOC = 1e-4
# Nothing is known of the time after the horizon, so a recovery counts on only this share of full power there.
_LATER_POWER = 0.5


class Past(NamedTuple):
    """What the time before a horizon passes on to it."""

    memory: Floats | None = None  # This is `Links.memory`.
    undated_h: float = 0.0  # A forecast with no start begins so many hours after a midnight.
    recovering_h: float = 0.0  # The SOC has been outside its limits for so long.


NO_PAST = Past()


@portable
def later_past(past: Past, memory: Floats | None, was_outside: bool, elapsed_h: float) -> Past:
    """The past so many hours on, with the links' memory as it then is."""
    return Past(memory, past.undated_h + elapsed_h, past.recovering_h + elapsed_h if was_outside else 0.0)


class Task(NamedTuple):
    site: Site
    forecast: Forecast
    end: End
    model: str
    scheme: str
    past: Past
    program: Program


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
    site: Site, forecast: Forecast, soc: float, end: End, model: str, scheme: str, past: Past = NO_PAST
) -> Task:
    """The caller has checked `soc` and the formulation."""
    series = series_table(check.instance("forecast", forecast, Forecast))
    if len(series) > MIN_SOC:
        _check_soc_limits(site, forecast, end)
    scaled = scale_site(site, model, scheme)
    links: Links | None = None
    if scaled.rules.has_links:
        links = links_of(site, forecast, past.memory, past.undated_h)
    recovery_h = math.nan if site.battery.recovery_h is None else site.battery.recovery_h - past.recovering_h
    program = first_program(scaled, series, request_of(scaled, series, end, soc), links, recovery_h)
    return Task(site, forecast, end, model, scheme, past, program)


@portable
def first_program(
    scaled: ScaledSite, series: Floats, request: Request, links: Links | None, recovery_h: float
) -> Program:
    """A start outside the limits has `recovery_h` left to come back. NaN asks for the fastest way."""
    way_back = fastest()
    if not math.isnan(recovery_h) and recovery_direction(scaled, request.start_soc):
        way_back = _way_back_within(scaled, series[STEP_H], recovery_h)
    return new_program(scaled, series, request, links, way_back, always_on())


def request_of(scaled: ScaledSite, series: Floats, end: End, soc: float) -> Request:
    if isinstance(end, EndValue):
        return request_for(scaled, soc, 0.0, end.price_when_empty, end.price_when_full)
    least_soc = end.at_least if isinstance(end, EndSoc) else cyclic_end_soc(scaled, series, soc)
    return request_for(scaled, soc, least_soc, 0.0, 0.0)


@portable
def request_for(
    scaled: ScaledSite, soc: float, end_soc: float, when_empty: float, when_full: float
) -> Request:
    return Request(soc, end_soc, when_empty, when_full, scaled.rules.shortfall_price == 0.0, True, math.nan)


@portable
def cyclic_end_soc(scaled: ScaledSite, series: Floats, soc: float) -> float:
    least_soc = min(soc, float(optional_at(series, MAX_SOC, -1)))
    if least_soc > scaled.max_resting_soc:
        set_by_voltage = scaled.max_resting_soc < scaled.max_soc
        least_soc = scaled.max_resting_soc - _BELOW_VOLTAGE_LIMIT_SOC * set_by_voltage
    return least_soc


@portable
def _way_back_within(scaled: ScaledSite, step_h: Floats, hours: float) -> WayBack:
    """The last step that ends by the deadline must end inside the limits."""
    ends_h = step_h.cumsum()
    first_owed = max(int(np.searchsorted(ends_h, hours + SAME_TIME_H)) - 1, 0)
    full_power = min(scaled.rules.rated_kw / scaled.power_kw, scaled.max_charge_current, 1.0)
    later_kwh = _LATER_POWER * full_power * scaled.power_kw * max(hours - ends_h[-1], 0.0)
    return WayBack(np.empty(0), first_owed, False, float(later_kwh) / scaled.energy_kwh)


def _check_soc_limits(site: Site, forecast: Forecast, end: End) -> None:
    lowest, highest = site.battery.min_soc, site.battery.max_soc
    above, below = (
        f"It is above the battery's max_soc ({highest:g}).",
        f"It is below the battery's min_soc ({lowest:g}).",
    )
    check.require_all("min_soc", forecast.min_soc, forecast.min_soc <= highest, f"{above} Lower it.")
    check.require_all("max_soc", forecast.max_soc, forecast.max_soc >= lowest, f"{below} Raise it.")
    if isinstance(end, EndSoc) and end.at_least > forecast.max_soc[-1]:
        raise InputError(
            f"EndSoc at_least ({end.at_least:g}) is above max_soc[{len(forecast) - 1}] "
            f"({forecast.max_soc[-1]:g}). Lower it."
        )
