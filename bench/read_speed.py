"""Reading a synthetic year at 1 min, against pandas when it is told the file's format.

Run: python -m bench.read_speed
"""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bench.timing import markdown_table, timed
from ivqnlp import read_series

ROUNDS = 5
ZONE = "Europe/Berlin"


class Layout(NamedTuple):
    name: str
    time_format: str
    zone: str | None = None
    separator: str = ","
    decimal: str = "."
    columns: int = 1


LAYOUTS = (
    Layout("ISO times", "%Y-%m-%d %H:%M:%S"),
    Layout("ISO times, 6 columns", "%Y-%m-%d %H:%M:%S", columns=6),
    Layout("ISO times on a clock that changes", "%Y-%m-%d %H:%M:%S", ZONE),
    Layout("ISO times with offsets", "%Y-%m-%dT%H:%M:%S%z", ZONE),
    Layout("Day first, decimal commas", "%d.%m.%Y %H:%M", ZONE, ";", ","),
)


def write_year(path: Path, layout: Layout) -> None:
    times = pd.date_range("2023-01-01", periods=365 * 1440, freq="min", tz=layout.zone, name="time")
    values = np.random.default_rng(0).gamma(2.0, 400.0, (len(times), layout.columns)).round(2)
    frame = pd.DataFrame(values, times.strftime(layout.time_format)).add_prefix("load ")
    frame.to_csv(path, sep=layout.separator, decimal=layout.decimal)


def with_pandas(path: Path, layout: Layout) -> "pd.Series[float]":
    frame = pd.read_csv(path, sep=layout.separator, decimal=layout.decimal)
    times = pd.to_datetime(frame["time"], format=layout.time_format, utc="%z" in layout.time_format)
    return frame["load 0"].set_axis(times)


def compare(path: Path, layout: Layout) -> list[str]:
    """The best time of each reader, taken in turns. Pandas is spared the clock changes."""
    readers: list[Callable[[], pd.Series[float]]] = [
        lambda: with_pandas(path, layout),
        lambda: read_series(path, "load 0", timezone=layout.zone),
    ]
    rounds = [[timed(read) for read in readers] for _ in range(ROUNDS)]
    (_, theirs), (_, ours) = rounds[0]
    np.testing.assert_allclose(ours, theirs, rtol=1e-14)
    assert ((ours.index if theirs.index.tz else ours.index.tz_localize(None)) == theirs.index).all()
    pandas_s, own_s = (min(seconds for seconds, _ in runs) for runs in zip(*rounds, strict=True))
    return [layout.name, f"{pandas_s:.2f}", f"{own_s:.2f}", f"{own_s / pandas_s:.1f}"]


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for layout in LAYOUTS:
            write_year(path := Path(folder, "year.csv"), layout)
            rows.append(compare(path, layout))
    print(f"A synthetic year at 1 min; pandas {pd.__version__}.\n")
    print(markdown_table(["File", "pandas, s", "read_series, s", "Ratio"], rows))


if __name__ == "__main__":
    main()
