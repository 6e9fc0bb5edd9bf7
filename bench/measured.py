"""Where the measured files are, and the synthetic year that stands in for those that are absent."""

import functools
import os
from pathlib import Path

import numpy as np
import pandas as pd

from scripts import make_example_series as example

# docs/data.md lists what the folder holds.
DATA = Path(os.environ.get("IVQNLP_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")

_NEW_YEAR = pd.Timestamp("2024-01-01", tz="Europe/Berlin")
_DAYS = 366


@functools.cache  # So that each absence is told once.
def find(data: Path, pattern: str) -> Path | None:
    """The measured file. Its absence is printed among the results, since they then mean something else."""
    path = next(Path(data).glob(pattern), None)
    if path is None:
        print(f"SYNTHETIC series stand in for {pattern}, which is not in {data}. See docs/data.md.\n")
    return path


def synthetic_prices(seed: int) -> "pd.Series[float]":
    """A year of hourly prices per kWh."""
    return example.prices(np.random.default_rng(seed), _sunshine(), _NEW_YEAR).iloc[:, 0] / 1000


def synthetic_home() -> tuple[np.ndarray, np.ndarray]:
    """A year of load and PV in kW, at 30 min."""
    home = example.home(np.random.default_rng(1), _sunshine(), _NEW_YEAR)
    return home["actual_load_kw"].to_numpy(), home["actual_pv_kw"].to_numpy()


def _sunshine() -> np.ndarray:
    season = 0.65 - 0.35 * np.cos(2 * np.pi * (np.arange(_DAYS) + 10) / _DAYS)
    return season * np.random.default_rng(0).uniform(0.3, 1.0, _DAYS)
