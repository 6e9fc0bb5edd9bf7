"""The history that Home Assistant downloads, or gives through its REST API.

A download begins with hourly statistics where the states themselves are no longer kept. Such a row holds the
hour's mean, or the total at its end. Its time is the hour's start up to version 2025.10, and its end since.
"""

import dataclasses

import numpy as np

from ivqnlp.io import clock
from ivqnlp.io.series.readings import between_readings
from ivqnlp.io.series.series_table import SeriesTable
from ivqnlp.io.series.timeline import Flaw, Timeline
from ivqnlp.io.tables.table import fold

_NAMES = ("entity id", "state", "last changed")
# Fewer rows on the hour may be states that happen to fall there. A user who sets stamps expects statistics.
_FEWEST_HOURS, _FEWEST_HOURS_WITH_STAMPS = 4, 2
_UNPLACED = (
    "the rows on the hour look like hourly statistics, and may be an hour off. Set stamps to 'end' if Home "
    "Assistant 2025.11 or later wrote them, and else to 'start'."
)


def from_home_assistant(table: SeriesTable) -> SeriesTable:
    """A row is written when a state changes. Entities follow each other, each at times of its own."""
    names = [fold(name) for name in table.names]
    if not set(_NAMES) <= set(names):
        return table
    entity, _, changed = map(names.index, _NAMES)
    entities = table.text(entity)
    # The API's short form names an entity only in its first record.
    filled = {entity: entities.mask(entities == "").ffill().fillna("")}
    # Its long form has further times, at which only an attribute may have changed.
    filled |= {at: table.text(changed) for at, name in enumerate(names) if name.startswith("last ")}
    return dataclasses.replace(table.with_cells(filled), labels=(entity,), logs_changes=True)


def with_totals_placed(line: Timeline, stamps: str | None) -> Timeline:
    """The readings of a counter, with each hourly one at the end of its hour."""
    return _placed(line, stamps, clock.HOUR if stamps == "start" else 0)


def held_states(table: SeriesTable, line: Timeline, column: int, stamps: str | None) -> Timeline:
    """A state holds until the next, and an hourly mean for its hour. A last state only ends the series."""
    hourly = _hourly_rows(line, stamps)
    line = _placed(line, stamps, -clock.HOUR if stamps == "end" else 0)
    if hourly == len(line.rows):
        rows, marked = np.r_[line.rows, line.rows[-1]], np.r_[line.marked, line.marked[-1] + clock.HOUR]
        line = line._replace(rows=rows, marked=marked)
    between, at = between_readings(table, line, np.ones(len(line.rows), dtype=bool))
    flaws, end = between.flaws, between.end
    before, last = table.numbers(column, allow_missing=True)[line.rows[at[-2:]]]
    if last != before:
        note = "nothing says how long this last state holds, so the series ends where it begins."
        flaws += (Flaw(line.rows[at[-1:]], note, "note", end[-1:]),)
    # Every hour that was recorded has a statistic, so a whole hour with none is a gap.
    is_before_gap = (at[:-1] < hourly) & (end - between.start >= 2 * clock.HOUR)
    end = np.where(is_before_gap, between.start + clock.HOUR, end)
    return between._replace(end=end, flaws=flaws, irregular=True)


def _hourly_rows(line: Timeline, stamps: str | None) -> int:
    """How many of the first rows are hourly statistics."""
    count = int(np.cumprod(line.marked % clock.HOUR == 0).sum())
    fewest = _FEWEST_HOURS if stamps is None else _FEWEST_HOURS_WITH_STAMPS
    return count if (np.diff(line.marked[:count]) == clock.HOUR).sum() + 1 >= fewest else 0


def _placed(line: Timeline, stamps: str | None, later: int) -> Timeline:
    """Move the hourly rows `later`, or warn of them if the user has not said which end they mark."""
    hourly = slice(_hourly_rows(line, stamps))
    if stamps is None:
        doubt = Flaw(line.rows[hourly], _UNPLACED, "note", line.marked[hourly])
        return line._replace(flaws=(*line.flaws, doubt))
    marked = line.marked.copy()
    marked[hourly] += later
    order = np.argsort(marked, kind="stable")  # The last hour may end after the first states.
    return line._replace(rows=line.rows[order], marked=marked[order])
