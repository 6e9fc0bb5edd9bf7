"""From the user's objects to a program, with the checks that need more than one of them."""

from typing import NamedTuple

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats
from ivqnlp.errors import InputError
from ivqnlp.model.end import End, EndCyclic, EndSoc, EndValue
from ivqnlp.model.forecast import Forecast, series_table
from ivqnlp.model.series import MAX_SOC, MIN_SOC, optional_at
from ivqnlp.model.site import Site
from ivqnlp.physics.links.clock import SAME_TIME_H
from ivqnlp.physics.links.of_site import links_of
from ivqnlp.physics.links.terms import Links
from ivqnlp.physics.scaled_site import MODELS, SCHEMES, ScaledSite, scale_site
from ivqnlp.program.program import ALWAYS_ON, Program, new_program
from ivqnlp.program.recovery import FASTEST, WayBack, recovery_direction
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
    way_back = FASTEST
    if site.battery.recovery_h is not None and recovery_direction(scaled, soc):
        way_back = _way_back_within(scaled, forecast, site.battery.recovery_h - past.recovering_h)
    program = new_program(scaled, series, _request(scaled, series, end, soc), links, way_back, ALWAYS_ON)
    return Task(site, forecast, end, model, scheme, past, program)


def _request(scaled: ScaledSite, series: Floats, end: End, soc: float) -> Request:
    hard_floors = scaled.rules.shortfall_price == 0.0
    if isinstance(end, EndValue):
        return Request(soc, 0.0, end.price_when_empty, end.price_when_full, hard_floors, True)
    if isinstance(end, EndSoc):
        return Request(soc, end.at_least, 0.0, 0.0, hard_floors, True)
    least_soc = min(soc, float(optional_at(series, MAX_SOC, -1)))
    if least_soc > scaled.max_resting_soc:
        set_by_voltage = scaled.max_resting_soc < scaled.max_soc
        least_soc = scaled.max_resting_soc - _BELOW_VOLTAGE_LIMIT_SOC * set_by_voltage
    return Request(soc, least_soc, 0.0, 0.0, hard_floors, True)


def _way_back_within(scaled: ScaledSite, forecast: Forecast, hours: float) -> WayBack:
    """The last step that ends by the deadline must end inside the limits."""
    ends_h = forecast.step_h.cumsum()
    first_owed = max(int(np.searchsorted(ends_h, hours + SAME_TIME_H)) - 1, 0)
    full_power = min(scaled.rules.rated_kw / scaled.power_kw, scaled.max_charge_current, 1.0)
    later_kwh = _LATER_POWER * full_power * scaled.power_kw * max(hours - ends_h[-1], 0.0)
    return WayBack(FASTEST.path, first_owed, False, float(later_kwh) / scaled.energy_kwh)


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
