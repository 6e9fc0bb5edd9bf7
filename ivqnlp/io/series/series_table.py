"""A table of series, with what its exporter's format says beyond the cells."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from ivqnlp.io.tables.table import Table


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesTable(Table):
    """A table as the general reading of times takes it.

    Attributes:
        labels: Columns that tell rows apart, and hold no values even if they hold numbers.
        channel: A column that says what each row's value is. The user names one of its cells as the column.
        logs_changes: Whether a row is written when the value changes, and so holds until the next.
        may_count: Whether a column may be a running total.
        marks_end: Whether the format's times are the ends of their intervals.
        keeps_standard_time: Whether the format is known to have no clock changes.
    """

    labels: tuple[int, ...] = ()
    channel: int | None = None
    logs_changes: bool = False
    may_count: bool = True
    marks_end: bool = False
    keeps_standard_time: bool = False


def as_series_table(table: Table, **changed: Any) -> SeriesTable:
    fields = {field.name: getattr(table, field.name) for field in dataclasses.fields(table)}
    return SeriesTable(**fields | changed)


def zone_title(hours: float) -> str:
    """A line for a table's preamble that states a fixed offset from UTC."""
    minutes = round(abs(hours) * 60)
    return f"Time zone: UTC{'-' if hours < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}"
