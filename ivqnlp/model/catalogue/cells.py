"""Cells fitted to public measurements. scripts/fit_catalogue.py regenerates their files."""

import functools
import json
from importlib import resources

from ivqnlp.model.cell import Cell
from ivqnlp.model.cell_record import cell_from_record

__all__ = ["a123_26650", "lg_m50", "nissan_leaf_2013"]


def nissan_leaf_2013() -> Cell:
    """The paper's cell, from a 2013 Nissan Leaf, with the limits of its Table 2.

    Data: Wiggins, Allu and Wang (Oak Ridge National Laboratory), doi:10.5281/zenodo.2580327.
    """
    return _load("nissan_leaf_2013")


def a123_26650() -> Cell:
    """The A123 26650, an LFP cell of 2.58 Ah, at 25 °C: 2.5 to 3.6 V, 5 A charge, 2.5 A discharge.

    Its fastest measured discharge is 0.83 A. The voltage above that is extrapolated.

    Data: A. Kawakita de Souza, doi:10.17632/p8kf893yv3.1, CC BY 4.0.
    """
    return _load("a123_26650")


def lg_m50() -> Cell:
    """The LG M50, an NMC cell of 4.94 Ah, at 25 °C: 2.5 to 4.2 V, 1.67 A charge, 5 A discharge.

    Data: W. D. Widanage (WMG), github.com/WDWidanage/Simscape-Battery-Library.
    """
    return _load("lg_m50")


@functools.cache
def _load(name: str) -> Cell:
    text = resources.files(__package__).joinpath(f"{name}.json").read_text(encoding="utf-8")
    return cell_from_record(json.loads(text))
