"""From a site's options to its `Links`."""

import functools
import math

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import portable
from ivqnlp.errors import InputError
from ivqnlp.model.demand_charge import DemandCharge
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.memory import Memory
from ivqnlp.model.site import Site, demand_charges, link_names
from ivqnlp.physics.links import blocks
from ivqnlp.physics.links import terms as t
from ivqnlp.physics.links.clock import Clock, clock_at
from ivqnlp.physics.links.terms import Links
from ivqnlp.physics.self_discharge import leak_per_h

# For each field of a `Memory`: the option that reads it, and its place in `Links.memory`.
MEASURED: dict[str, tuple[str, int | slice]] = {
    "block_import_kw": ("trading_block_h", t.BLOCK_KW),
    "interval_import_kwh": ("demand_charge", slice(t.FIRST_METER + t.DRAWN_KWH, None, t.PER_METER)),
    "peak_kw": ("demand_charge", slice(t.FIRST_METER + t.PEAK_KW, None, t.PER_METER)),
    "cycles_today": ("max_cycles_per_day", t.CYCLES_TODAY),
    "converter_kw": ("ramp_kw_per_min", t.LAST_KW),
}


def links_of(site: Site, forecast: Forecast, memory: Floats | None = None, undated_h: float = 0.0) -> Links:
    """`undated_h` places a forecast with no start: it begins so many hours after a midnight."""
    if forecast.start is None:
        _refuse_calendars(site)
    clock = clock_at(forecast.start or undated_h, forecast.step_h)
    if site.trading_block_h:
        clock = blocks.fitting_clock(clock, site.trading_block_h)
    return links_on(site, clock, memory)


def links_on(site: Site, clock: Clock, memory: Floats | None = None) -> Links:
    first = _first_links(site)
    return first._replace(clock=clock, memory=first.memory if memory is None else memory)


def first_memory(site: Site) -> Floats:
    """What the links remember before anything has happened."""
    return _first_links(site).memory.copy()


@portable
def fresh_memory(peaks_so_far_kw: Floats) -> Floats:
    memory = np.full(t.FIRST_METER + t.PER_METER * len(peaks_so_far_kw), np.nan)
    memory[t.CYCLES_TODAY] = 0.0
    for meter in range(len(peaks_so_far_kw)):
        memory[t.FIRST_METER + t.PER_METER * meter + t.PEAK_KW] = peaks_so_far_kw[meter]
    return memory


def with_measured(site: Site, memory: Floats, measured: Memory) -> Floats:
    """`memory` with the user's values in place of its own."""
    memory, meters = memory.copy(), len(demand_charges(site))
    for name, (option, entry) in MEASURED.items():
        value = getattr(measured, name)
        if value is None:
            continue
        if not (meters if option == "demand_charge" else option in link_names(site)):
            raise InputError(
                f"memory has {name}, but the site has no {option} that could use it. Leave it out."
            )
        if isinstance(value, tuple) and len(value) != meters:
            raise InputError(f"memory.{name} has {len(value)} values for {meters} demand charge(s).")
        memory[entry] = value
    return memory


@functools.lru_cache(maxsize=128)
def _first_links(site: Site) -> Links:
    """The links of a horizon with no steps, before anything has happened."""
    battery, charges = site.battery, demand_charges(site)
    return Links(
        clock_at(0.0, np.empty(0)),
        fresh_memory(np.array([charge.peak_so_far_kw for charge in charges], dtype=float)),
        np.array(list(map(_charge_row, charges)), dtype=float).reshape(-1, len(t.CHARGE_COLUMNS)),
        site.trading_block_h or 0.0,
        site.ramp_kw_per_min or math.inf,
        battery.max_cycles_per_day or math.inf,
        leak_per_h(battery),
        battery.soc_shortfall_price or 0.0,
        0.0,
    )


def _charge_row(charge: DemandCharge) -> tuple[float, ...]:
    weekdays = sum(1 << int(day) for day in charge.weekdays or range(7))
    return (
        charge.price_per_kw,
        charge.interval_h,
        *(charge.hours or (0, 24)),
        weekdays,
        charge.period == "month",
    )


def _refuse_calendars(site: Site) -> None:
    for charge in demand_charges(site):
        for name in ("hours", "weekdays", "period"):
            if getattr(charge, name) is not None:
                raise InputError(
                    f"A demand charge has {name}={getattr(charge, name)!r}, but the forecast has no start "
                    "to place that on the clock. Give the forecast a start."
                )
