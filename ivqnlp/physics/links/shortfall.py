"""Limits on the SOC that may be missed at a price, per kWh and for each step's end at which one is missed."""

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline, inner
from ivqnlp.model.series import MAX_SOC, MIN_SOC, optional_at
from ivqnlp.physics.links import terms as t
from ivqnlp.physics.links.terms import Course, LinkRows, Links, Setting
from ivqnlp.physics.scaled_site import FAR


@inline
def _wanted(links: Links, setting: Setting, series: Floats, k: int) -> tuple[float, float]:
    """The soft floor and ceiling at the end of step k."""
    floor = max(optional_at(series, MIN_SOC, k), setting.least_end_soc if k == series.shape[1] - 1 else 0.0)
    return floor, optional_at(series, MAX_SOC, k) if links.excess_price > 0.0 else 1.0


@inner
def add_rows(links: Links, setting: Setting, series: Floats, rows: LinkRows) -> None:
    """The rows and what is missing are scaled as energies."""
    full_h = setting.energy_kwh / setting.power_kw
    cost = links.shortfall_price * setting.power_kw / setting.money
    for k in range(series.shape[1]):
        floor, ceiling = _wanted(links, setting, series, k)
        if floor > 0.0 or ceiling < 1.0:
            missing = t.add_item(rows, t.SHORTFALL_TRACK, k, 0.0, 2.0 * full_h, cost)
            for track, sign, soc in ((t.FLOOR_TRACK, 1.0, floor), (t.CEILING_TRACK, -1.0, ceiling)):
                if soc != 0.5 * (1.0 - sign):
                    t.add_item(rows, track, k, sign * full_h * soc, FAR, 0.0)
                    t.add_term(rows, t.END_SOC, k, sign * full_h)
                    t.add_term(rows, t.OWN, missing, 1.0)


@inner
def review(links: Links, setting: Setting, series: Floats, course: Course) -> float:
    """The money that the misses count for in the objective."""
    missed = 0.0
    for k in range(series.shape[1]):
        floor, ceiling = _wanted(links, setting, series, k)
        missed += max(floor - course.soc[k + 1], course.soc[k + 1] - ceiling, 0.0)
    return links.shortfall_price * setting.energy_kwh * missed
