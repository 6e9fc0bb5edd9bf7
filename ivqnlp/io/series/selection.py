"""Choosing the rows of one series in a long table, and saying how when the user has not."""

import dataclasses
import difflib
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ivqnlp._support.arrays import Ints
from ivqnlp.errors import InputError
from ivqnlp.io.series.series_table import SeriesTable
from ivqnlp.io.tables.numerals import to_floats
from ivqnlp.io.tables.table import Table, bare_name, fold, has_words

PERIOD_HINT = " If a column numbers the periods of a day, give the date and that column as time_column."

_MOST_LISTED = 20


def select_rows(table: SeriesTable, where: Any) -> SeriesTable:
    """The rows in which every column that `where` names holds its value, or one of its list of values."""
    if where is None:
        return table
    if not isinstance(where, Mapping):
        raise InputError(f"where is {where!r}. Give columns and their values, as in {{'Name': 'NORTH'}}.")
    for name, wanted in where.items():
        column = table.find(name)
        choices = wanted if isinstance(wanted, list | tuple | set) and wanted else [wanted]
        rows = np.any([_holding(table, column, choice) for choice in choices], axis=0)
        table = dataclasses.replace(table.take(rows), labels=(*table.labels, column))
    return table


def select_channel(table: SeriesTable, column: Any) -> SeriesTable:
    """Of a table with channels, the rows of the one that `column` names, with that name on their values."""
    if table.channel is None:
        return table
    cells = table.text(table.channel)
    channels = cells.unique().tolist()
    chosen = [
        name for name in channels if column is None or fold(str(column)) in (fold(name), bare_name(name))
    ]
    if len(chosen) != 1:
        raise InputError(f"{table.source} has the channels {_listing(channels)}. Set column to one.")
    rows = table.take((cells == chosen[0]).to_numpy())
    return dataclasses.replace(rows, names=(*table.names[:-1], chosen[0]), channel=None)


def require_one_series(table: SeriesTable, rows: Ints, times: Ints, spoken_for: Sequence[int]) -> None:
    """Refuse a long table. Its `rows` stand at `times`, in order, and `spoken_for` are times and values."""
    if table.logs_changes and table.text(table.labels[0]).nunique() > 1:
        raise _several_series(table, table.labels[0])
    twice = np.flatnonzero(np.diff(times) == 0)
    # A repeated hour in autumn, or a stray row, is no sign of several series.
    if 5 * len(twice) < len(times):
        return
    others = [at for at in range(len(table.names)) if at not in spoken_for]
    ranked = []
    for at in others:
        codes, distinct = pd.factorize(table.text(at))
        is_label = at in table.labels or not table.is_numeric(at)
        if is_label or all(map(str.isdecimal, distinct)):
            settled = len(twice) - pd.DataFrame({0: times, 1: codes[rows]}).duplicated().sum()
            # Whole numbers are labels only if there are no more of them than the series that they tell apart.
            if settled and (is_label or len(distinct) <= np.unique(times, return_counts=True)[1].max()):
                ranked.append((not is_label, -settled, at))
    if ranked:
        is_number, _, at = min(ranked)
        raise _several_series(table, at, PERIOD_HINT if is_number else "")


def telling_apart(table: Table, rows: Ints, spoken_for: Sequence[int]) -> str:
    """For two rows of the same time: a sentence on a label in which they differ, if there is one."""
    for at in range(len(table.names)):
        one, other = table.text(at).iloc[rows]
        if one != other and at not in spoken_for and not table.is_numeric(at):
            return f" They differ in {table.label(at)}, {one!r} and {other!r}, which where can choose by."
    return ""


def _several_series(table: Table, column: int, hint: str = "") -> InputError:
    values = table.text(column).unique().tolist()
    example = {table.names[column] or column + 1: values[0]}
    return InputError(
        f"{table.source} has several series: {table.label(column)} holds {_listing(values)}. "
        f"Set where to choose, as in where={example}.{hint}"
    )


def _holding(table: Table, column: int, wanted: Any) -> NDArray[np.bool_]:
    """The rows that hold a value; failing that, in any case; failing that, among other words."""
    codes, distinct = pd.factorize(table.text(column))
    cells = distinct.tolist()
    if isinstance(wanted, numbers.Real) and not isinstance(wanted, bool):
        tests = [to_floats(pd.Series(cells, dtype=object), table.decimal or ".") == wanted]
    elif isinstance(wanted, str | bool):
        text = fold(str(wanted))
        tests = [
            np.array([cell == wanted for cell in cells]),
            np.array([fold(cell) == text for cell in cells]),
            np.array([has_words(fold(cell), text) for cell in cells]),
        ]
    else:
        raise InputError(f"where has {wanted!r} for {table.label(column)}. Give text, a number or a list.")
    for found in tests:
        if found.any():
            return np.asarray(found[codes])
    nearest = difflib.get_close_matches(str(wanted), cells, n=1) if len(cells) > _MOST_LISTED else []
    hint = f"Did you mean {nearest[0]!r}?" if nearest else f"It holds {_listing(cells)}."
    raise InputError(f"{table.source}: no row has {wanted!r} in {table.label(column)}. {hint}")


def _listing(values: list[str]) -> str:
    more = f" and {len(values) - _MOST_LISTED} more" if len(values) > _MOST_LISTED else ""
    return ", ".join(map(repr, values[:_MOST_LISTED])) + more
