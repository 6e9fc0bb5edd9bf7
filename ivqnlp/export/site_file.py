"""A site as the bytes that the C library loads."""

import math
import struct
import zlib
from typing import Any

import numpy as np

from ivqnlp.errors import InputError
from ivqnlp.export import site_layout as layout
from ivqnlp.model.site import Site, demand_charges
from ivqnlp.physics.links.clock import clock_at
from ivqnlp.physics.links.of_site import links_on
from ivqnlp.physics.scaled_site import scale_site
from ivqnlp.simulation.battery import battery_model


def site_bytes(site: Site, model: str = "ivq", scheme: str = "safe", plant: Site | None = None) -> bytes:
    """`plant` is the site that the simulator runs, if that is not the planner's."""
    scaled, battery = scale_site(site, model, scheme), (plant or site).battery
    links = links_on(site, clock_at(0.0, np.ones(1)))
    physical, enforced = battery_model(battery), battery_model(battery, enforce_limits=True)
    surface, loss, voltage = scaled.surface, scaled.loss, physical.voltage
    axes = dict(zip(layout.AXES, (surface.x, surface.y, loss.x, voltage.x, voltage.y), strict=True))
    numbers = {
        **_fields(scaled.rules, layout.RULES),
        **_fields(scaled, layout.SCALED),
        **_fields(links, layout.LINKS),
        "recovery_h": math.inf if site.battery.recovery_h is None else site.battery.recovery_h,
        **_fields(physical, layout.PLANT, "plant_"),
        **_fields(physical.stops, layout.STOPS, "physical_"),
        **_fields(enforced.stops, layout.STOPS, "enforced_"),
        **{f"{name}_bins_per_unit": axis.bins_per_unit for name, axis in axes.items()},
    }
    for name, allowed in layout.NUMBERS.items():
        _check_range(name, numbers[name], *allowed)
    peaks_kw = [charge.peak_so_far_kw for charge in demand_charges(site)]
    for charge, peak_kw in zip(links.charges, peaks_kw, strict=True):
        _check_range("peak_so_far_kw", peak_kw, *layout.PEAK)
        for value, (name, allowed) in zip(charge, layout.CHARGE.items(), strict=True):
            _check_range(name, value, *allowed)
    arrays: dict[str, Any] = {
        **{f"{name}_origins": axis.origins for name, axis in axes.items()},
        **{f"{name}_bins": axis.first_piece for name, axis in axes.items()},
        "surface": surface.coefficients,
        "loss": loss.coefficients,
        "voltage": voltage.coefficients,
        "charges": links.charges,
        "peaks_so_far_kw": peaks_kw,
    }
    number_names, array_names = list(layout.NUMBERS), list(layout.ARRAYS)
    while numbers[number_names[-1]] == layout.DEFAULTS.get(number_names[-1]):
        number_names.pop()
    while not np.size(arrays[array_names[-1]]):
        array_names.pop()
    sections = [_section([numbers[name] for name in number_names], "<f8")]
    sections += [_section(arrays[name], layout.ARRAYS[name]) for name in array_names]
    return sealed(b"".join(sections))


def sealed(sections: bytes) -> bytes:
    """The header has the magic, the version, the CRC-32 of all that follows, and the file's size."""
    checked = struct.pack("<Q", 24 + len(sections)) + sections
    return layout.MAGIC + struct.pack("<II", layout.VERSION, zlib.crc32(checked)) + checked


def _check_range(name: str, value: float, lowest: float, highest: float) -> None:
    """The library would call the file damaged, and could not say why."""
    if not lowest <= value <= highest:
        raise InputError(
            f"The site's {name} is {value:g}, and the C library takes {lowest:g} to {highest:g}."
        )


def _fields(record: Any, names: dict[str, Any], prefix: str = "") -> dict[str, float]:
    return {prefix + name: float(getattr(record, name)) for name in names}


def _section(values: Any, kind: str) -> bytes:
    items = np.asarray(values, kind)
    return struct.pack("<II", items.size, items.itemsize) + items.tobytes() + bytes(-items.nbytes % 8)
