"""Write the synthetic series that the example cases read: python scripts/make_example_series.py [FOLDER]

They have the shape of a June in central Europe. Nothing in them was measured.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from ivqnlp.io.atomic import atomic_path
from ivqnlp.io.results.schedule import write_frame

SEED = 4
DAYS = 30
START = pd.Timestamp("2024-06-01", tz="Europe/Berlin")
PV_PEAK_KW = 5.0


def bump(hour: np.ndarray, centre: float, width: float) -> np.ndarray:
    return np.exp(-0.5 * (((hour - centre + 12) % 24 - 12) / width) ** 2)


def wander(random: np.random.Generator, size: int, memory: int) -> np.ndarray:
    """Noise of unit variance that changes over about `memory` steps."""
    window = np.hanning(memory + 2)[1:-1]
    return np.convolve(random.standard_normal(size + memory - 1), window / np.linalg.norm(window), "valid")


def steps(per_day: int, days: int = DAYS, start: pd.Timestamp = START) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """The start of each step, and the hour of the day at its middle."""
    index = pd.date_range(start, periods=days * per_day, freq=pd.Timedelta(days=1) / per_day, name="time")
    return index, (np.arange(len(index)) + 0.5) * 24 / per_day % 24


def prices(random: np.random.Generator, sunshine: np.ndarray, start: pd.Timestamp = START) -> pd.DataFrame:
    """Peaks in the morning and the evening, and a dip at noon that goes below zero on bright days."""
    index, hour = steps(24, len(sunshine), start)
    evening = np.repeat(random.uniform(70, 150, len(sunshine)), 24)
    peaks = 45 * bump(hour, 7.5, 1.4) + evening * bump(hour, 20.3, 1.6)
    dip = 110 * np.repeat(sunshine, 24) * bump(hour, 13.5, 2.4)
    return pd.DataFrame(
        {"spot [EUR/MWh]": 85 + peaks - dip + 9 * wander(random, len(index), 9)}, index
    ).round(2)


def home(random: np.random.Generator, sunshine: np.ndarray, start: pd.Timestamp = START) -> pd.DataFrame:
    """Load and PV as forecast, and as they turn out."""
    index, hour = steps(48, len(sunshine), start)
    load = 0.3 + 0.9 * bump(hour, 7.2, 0.8) + 0.5 * bump(hour, 12.5, 1.0) + 1.9 * bump(hour, 19.6, 1.7)
    load *= np.exp(0.15 * wander(random, len(index), 7))
    clear = PV_PEAK_KW * np.clip(np.cos((hour - 13.3) / 16 * np.pi), 0, None) ** 2
    pv = clear * np.clip(np.repeat(sunshine, 48) + 0.08 * wander(random, len(index), 7), 0.05, 1)
    columns = {
        "load_kw": load,
        "pv_kw": pv,
        "actual_load_kw": load * np.exp(0.25 * wander(random, len(index), 3)),
        "actual_pv_kw": np.clip(pv * (1 + 0.2 * wander(random, len(index), 5)), 0, clear),
    }
    return pd.DataFrame(columns, index).round(3)


def workshop(random: np.random.Generator) -> pd.DataFrame:
    """A base load, working hours on weekdays, and a furnace that is fired each working morning."""
    index, hour = steps(48)
    shift = (index.day_of_week < 5) * ((hour > 6.5) & (hour < 19))
    furnace = np.repeat(random.uniform(30, 70, DAYS), 48) * bump(hour, 9.5, 0.6)
    load = (35 + shift * (75 + furnace)) * np.exp(0.05 * wander(random, len(index), 5))
    return pd.DataFrame({"load_kw": load}, index).round(1)


def meter_export(series: pd.DataFrame, days: int = 3) -> str:
    """Running totals as a European portal exports them, with local times, semicolons and decimal commas."""
    kwh = 0.5 * series[["actual_load_kw", "actual_pv_kw"]].shift(fill_value=0.0)[: 48 * days + 1]
    totals = (kwh.cumsum() + np.array([18204.0, 9377.0])).set_axis(
        ["Consumption (kWh)", "Solar yield (kWh)"], axis=1
    )
    options = {"sep": ";", "decimal": ",", "float_format": "%.3f", "date_format": "%d.%m.%Y %H:%M"}
    return "Synthetic meter readings\n" + totals.to_csv(index_label="Read at", lineterminator="\n", **options)


def main(folder: Path) -> None:
    random = np.random.default_rng(SEED)
    sunshine = np.r_[0.9, 0.35, random.uniform(0.2, 1.0, DAYS - 2)]  # a bright day, then a dull one
    frames = {
        "prices": prices(random, sunshine),
        "home": home(random, sunshine),
        "workshop": workshop(random),
    }
    for name, frame in frames.items():
        with atomic_path(folder / f"synthetic_{name}.csv") as temporary:
            write_frame(frame, temporary)
    with atomic_path(folder / "synthetic_meter.csv") as temporary:
        temporary.write_bytes(meter_export(frames["home"]).encode())


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "data")
