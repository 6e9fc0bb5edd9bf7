"""A site at the temperature that a controller has just been told."""

import contextlib
import dataclasses
import functools

from ivqnlp.errors import InputError
from ivqnlp.model.cell import cell_at, preparing_temperatures_c
from ivqnlp.model.site import Site
from ivqnlp.model.temperature import checked_celsius
from ivqnlp.physics.power_table import power_grid


def site_at(site: Site, temperature_c: float | None) -> Site:
    if temperature_c is None:
        return site
    return _site_at(site, checked_celsius("temperature_c", temperature_c))


@functools.lru_cache(maxsize=8)  # A temperature that holds then costs next to nothing.
def _site_at(site: Site, temperature_c: float) -> Site:
    battery = dataclasses.replace(site.battery, cell=site.battery.cell.at(temperature_c))
    return dataclasses.replace(site, battery=battery)


def prepare_temperatures(site: Site, model: str, scheme: str) -> None:
    """Do the slow part of the cell's tables for every temperature, so that no step waits for it."""
    for temperature_c in preparing_temperatures_c(site.battery.cell):
        with contextlib.suppress(InputError):  # A step at that temperature raises it, if one ever comes.
            cell = cell_at(site.battery.cell, temperature_c)
            if (model, scheme) == ("ivq", "safe"):
                power_grid(cell)
