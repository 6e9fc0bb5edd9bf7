"""Reading a synthetic year at 1 min, against pandas when it is told the file's format.

Run: python -m bench.read_speed
"""

import tempfile
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bench.timing import markdown_table, timed
from ivqnlp import read_series

ROUNDS = 7
ENGINES = ("c", "pyarrow") if find_spec("pyarrow") else ("c",)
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


def with_pandas(path: Path, layout: Layout, engine: str) -> "pd.Series[float]":
    frame = pd.read_csv(path, sep=layout.separator, decimal=layout.decimal, engine=engine)
    times = pd.to_datetime(frame["time"], format=layout.time_format, utc="%z" in layout.time_format)
    return frame["load 0"].set_axis(times)


def compare(path: Path, layout: Layout) -> list[str]:
    """The best time of each reader, taken in turns. Pandas is spared the clock changes."""
    readers = [partial(read_series, path, "load 0", timezone=layout.zone)]
    readers += [partial(with_pandas, path, layout, engine) for engine in ENGINES]
    ours, theirs = readers[0](), readers[1]()
    np.testing.assert_allclose(ours, theirs, rtol=1e-14)
    assert ((ours.index if theirs.index.tz else ours.index.tz_localize(None)) == theirs.index).all()
    own_s, *peers_s = np.min([[timed(read)[0] for read in readers] for _ in range(ROUNDS)], axis=0)
    return [layout.name, f"{own_s:.2f}", *(f"{peer_s:.2f} ({own_s / peer_s:.1f}×)" for peer_s in peers_s)]


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for layout in LAYOUTS:
            write_year(path := Path(folder, "year.csv"), layout)
            rows.append(compare(path, layout))
    print(f"A synthetic year at 1 min; pandas {pd.__version__}.\n")
    print(
        markdown_table(
            ["File", "`read_series`, s", *(f"pandas, `{engine}` engine" for engine in ENGINES)], rows
        )
    )


if __name__ == "__main__":
    main()
