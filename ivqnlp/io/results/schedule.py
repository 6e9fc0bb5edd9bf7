"""The schedule file: a plan as a plain CSV table, and power schedules from other tools."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ivqnlp._support import validation as check
from ivqnlp.errors import InputError
from ivqnlp.io.atomic import atomic_path
from ivqnlp.planning.plan import Plan

if TYPE_CHECKING:
    import pandas as pd

    from ivqnlp.io.tables.table import Table

VERSION = 1
VERSION_COLUMN = "schedule_version"


def write_schedule(plan: Plan, path: str | os.PathLike[str]) -> None:
    """Write `plan.to_frame()` as CSV, whole or not at all. It holds only times and numbers.

    A name that ends in .gz, .bz2, .xz or .zip gives a compressed file.
    """
    from ivqnlp.io.tables.packing import pack

    frame = check.instance("plan", plan, Plan).to_frame()
    with atomic_path(path) as temporary:
        write_frame(frame.assign(**{VERSION_COLUMN: VERSION}), temporary)
        temporary.write_bytes(pack(Path(path), temporary.read_bytes()))


def write_frame(frame: "pd.DataFrame", path: str | os.PathLike[str]) -> None:
    """Write a frame of steps with ISO times, and numbers that read back to the last bit."""
    if frame.index.name == "time":
        frame = frame.set_axis(frame.index.map(lambda time: time.isoformat()))
    frame.to_csv(path, lineterminator="\n", compression=None)


@check.strict_keywords
def read_schedule(path: str | os.PathLike[str], *, timezone: Any = None) -> "pd.DataFrame":
    """Read a schedule file back as the frame that `plan.to_frame()` gave.

    The file keeps offsets and not their zone, so times are in UTC if the offset changes and no `timezone`
    is given. For another tool's schedule, use `read_series`.
    """
    # Here, so that `import ivqnlp` does not load pandas.
    import pandas as pd

    from ivqnlp.io import clock
    from ivqnlp.io.series.conversion import Conversion
    from ivqnlp.io.series.exporters.known import read_series_table
    from ivqnlp.io.series.opening import open_dated
    from ivqnlp.io.tables.table import fold

    table = read_series_table(path)
    if not is_own_schedule(table):
        raise InputError(f"{path} has no column {VERSION_COLUMN}. Read another tool's file with read_series.")
    source = open_dated(table, timezone=timezone)
    names = [fold(name).replace(" ", "_") for name in table.names]
    skipped = ("", "time", "step", VERSION_COLUMN)
    columns = {name: at for at, name in enumerate(names) if name not in skipped and table.is_numeric(at)}
    if source is None:
        index = pd.RangeIndex(len(table), name="step")
    else:
        edges, _ = source.intervals(table.find("battery_kw"), (None, None), Conversion())
        index = clock.to_index(edges[:-1], source.zone)
    rows = slice(None) if source is None else source.timeline.rows
    return pd.DataFrame(
        {name: table.numbers(at, allow_missing=True)[rows] for name, at in columns.items()}, index
    )


def is_own_schedule(table: "Table") -> bool:
    """Whether `write_schedule` wrote a table. One from a newer version is refused."""
    from ivqnlp.io.tables.table import fold

    if fold(VERSION_COLUMN) not in map(fold, table.names):
        return False
    version = table.numbers(table.find(VERSION_COLUMN)).max()
    if version > VERSION:
        raise InputError(
            f"{table.source} has format version {version:g}, and we read up to {VERSION}. Upgrade ivqnlp."
        )
    return True
