"""Tables with a row for each day and a column for each interval."""

import dataclasses
import math
import re
from fractions import Fraction

import numpy as np
import pandas as pd

from ivqnlp.io.series.column_names import words
from ivqnlp.io.series.market_hours import HOUR_NAME
from ivqnlp.io.series.series_table import SeriesTable
from ivqnlp.io.tables.numerals import MISSING
from ivqnlp.io.tables.table import fold
from ivqnlp.io.tables.units import unit_in_name

_CLOCK = r"\d\d?[:.]\d\d(?::00)?(?: ?[ap]m)?"
_CLOCK_LABEL = re.compile(
    rf"(?P<before>\D*)(?P<time>{_CLOCK}(?: ?(?:[-–]|to) ?{_CLOCK})?|\d\d? ?[-–] ?\d\d?)\D*"
)
_NUMBER_LABEL = re.compile(r"(?P<before>\D*)(?P<time>\d{1,3})\D*")
_HOUR_WORD = re.compile(r"\b(h|he|hr|hour|stunde|ora|hora|heure|uur)\b")
_FEWEST_CLOCKS, _FEWEST_NUMBERS = 6, 23
_SHORTEST_DAY = Fraction(23, 25)  # as a share of the longest


def from_wide(table: SeriesTable, *, may_be_numbered: bool) -> SeriesTable:
    """Such a table with a row for each interval, and any other table as it is."""
    clocks = _labelled(table, _CLOCK_LABEL)
    labels = clocks if len(clocks) >= _FEWEST_CLOCKS else _numbered(table) if may_be_numbered else {}
    others = [at for at in range(len(table.names)) if at not in labels]
    # Beside a time of day, numbered columns are homes or meters.
    if not labels or (labels is not clocks and any(_tells_time_of_day(table, at) for at in others)):
        return table
    times = [re.sub(r"(?<=\d)\.(?=\d)", ":", label["time"]) for label in labels.values()]
    example = table.names[min(labels)]
    if labels is clocks:
        name = "end" if "end" in fold(example) else "time"
        if re.fullmatch(r"(0?0|24):00(:00)?|12:00(:00)? ?am", times[-1]):
            name, times[-1] = "end", "24:00"
    else:
        name = "hour" if len(labels) <= 25 and _HOUR_WORD.search(labels[min(labels)]["before"]) else "period"
    rows = np.repeat(np.arange(len(table)), len(labels))
    values = table.cells[list(labels)].to_numpy(object).ravel()
    columns = [*(table.cells[at].to_numpy(object)[rows] for at in others), times * len(table), values]
    unit = unit_in_name(example)
    long = dataclasses.replace(
        table,
        names=(*(table.names[at] for at in others), name, f"value [{unit}]" if unit else "value"),
        cells=pd.DataFrame(dict(enumerate(columns)), dtype=object),
        lines=table.lines[rows],
        labels=tuple(range(len(others))),
        stacked=(),
    )
    return long if labels is clocks else _without_spare_cells(long, len(labels))


def _without_spare_cells(long: SeriesTable, width: int) -> SeriesTable:
    """Numbered columns make room for the longest day, and the other days leave some empty."""
    filled = ~long.text(len(long.names) - 1).str.lower().isin(MISSING).to_numpy().reshape(-1, width)
    shortest = _SHORTEST_DAY * width
    # The highest number gives the length of a period, so the cells of a day's end must not all go.
    if not filled[:, math.ceil(shortest) - 1 :].any():
        return long
    # Empty cells within the file show as a gap, but those at either end would only shorten the series.
    for day in {0, len(filled) - 1}:
        if filled[day].sum() < shortest:
            long.warn(day * width, f"this day has values in only {filled[day].sum()} of {width} columns.")
    return long.take(filled.ravel())


def _labelled(table: SeriesTable, pattern: re.Pattern[str]) -> dict[int, re.Match[str]]:
    return {at: match for at, name in enumerate(table.names) if (match := pattern.fullmatch(fold(name)))}


def _numbered(table: SeriesTable) -> dict[int, re.Match[str]]:
    """The columns whose names count up through a day."""
    labels = _labelled(table, _NUMBER_LABEL)
    if len(labels) < _FEWEST_NUMBERS:
        return {}
    usual = list(labels.values())[len(labels) // 2]["before"]
    labels = {at: label for at, label in labels.items() if label["before"] == usual}
    numbers = np.array([int(label["time"]) for label in labels.values()])
    counts_up = numbers[0] <= 1 and np.isin(np.diff(numbers), (0, 1)).all()  # an hour may stand twice
    return labels if counts_up and len(labels) >= _FEWEST_NUMBERS else {}


def _tells_time_of_day(table: SeriesTable, column: int) -> bool:
    clocks = (
        re.search(r"\d:\d\d[\d:]*|^\d{10,}$|(?<=^\d{5})[.,]\d+$", cell) for cell in table.sample(column)
    )
    named = re.fullmatch(f"{HOUR_NAME.pattern}|minute|period|interval", words(table, column))
    return bool(named) or len({clock[0] for clock in clocks if clock}) > 1
