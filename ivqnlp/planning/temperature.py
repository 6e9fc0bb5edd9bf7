"""A site at the temperature that a controller has just been told."""

import contextlib
import dataclasses
import functools

from ivqnlp.errors import InputError
from ivqnlp.model.cell import Cell, cell_at, preparing_temperatures_c
from ivqnlp.model.site import Site
from ivqnlp.physics.power_table import power_grid
from ivqnlp.program.start import Guess

# When frost forbids a direction, or a thaw allows it again, most of the last plan's active bounds change.
# Riccati then takes about 16 iterations from this share of that plan, and 30 to 70 from the usual one.
_SHARE_ACROSS_FROST = 0.7


def site_at(site: Site, temperature_c: float | None) -> Site:
    return site if temperature_c is None else _site_at(site, temperature_c)


@functools.lru_cache(maxsize=8)  # A temperature that holds then costs next to nothing.
def _site_at(site: Site, temperature_c: float) -> Site:
    battery = dataclasses.replace(site.battery, cell=site.battery.cell.at(temperature_c))
    return dataclasses.replace(site, battery=battery)


def guess_across(guess: Guess, before: Site, now: Site) -> Guess:
    """The guess from a plan for `before`, held more loosely if other directions are allowed now."""
    if before is now or _directions(before.battery.cell) == _directions(now.battery.cell):
        return guess
    return guess._replace(share=min(guess.share, _SHARE_ACROSS_FROST))


def _directions(cell: Cell) -> tuple[bool, bool]:
    return cell.max_charge_current_a > 0.0, cell.max_discharge_current_a > 0.0


def prepare_temperatures(cell: Cell, model: str, scheme: str) -> None:
    """Do the slow part of the cell's tables for every temperature, so that no later step waits for it."""
    for temperature_c in preparing_temperatures_c(cell):
        with contextlib.suppress(InputError):  # A step at that temperature raises it, if one ever comes.
            there = cell_at(cell, temperature_c)
            if (model, scheme) == ("ivq", "safe"):
                power_grid(there)
