"""Cells fitted to public measurements. scripts/fit_catalogue.py regenerates their files."""

import functools
import json
from importlib import resources

from ivqnlp.model.cell import Cell
from ivqnlp.model.cell_record import cell_from_record

__all__ = ["nissan_leaf_2013"]


def nissan_leaf_2013() -> Cell:
    """The paper's cell, from a 2013 Nissan Leaf, with the limits of its Table 2.

    Data: Wiggins, Allu and Wang (Oak Ridge National Laboratory), doi:10.5281/zenodo.2580327.
    """
    return _load("nissan_leaf_2013")


@functools.cache
def _load(name: str) -> Cell:
    text = resources.files(__package__).joinpath(f"{name}.json").read_text(encoding="utf-8")
    return cell_from_record(json.loads(text))
