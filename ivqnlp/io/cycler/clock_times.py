"""A cycler's times that are written as durations or as dates."""

import dataclasses
import re

import numpy as np
import pandas as pd

from ivqnlp._support.arrays import Floats
from ivqnlp.errors import InputError
from ivqnlp.io import clock
from ivqnlp.io.tables.numerals import MISSING
from ivqnlp.io.tables.stamps import parse_stamps
from ivqnlp.io.tables.text_table import Table

# Days as Maccor, pandas and .NET write them, then hours, minutes and seconds, then Neware's milliseconds.
_DURATION = re.compile(r"(?:(0+)(?: ?d(?:ays?)?,? *|\.))?(0+):(00?):(00?)(?:[.,](0*))?(?::(000))?")
_SECONDS = (86400.0, 3600.0, 60.0, 1.0, None, 1e-3)  # in 1 of each group; a fraction's depends on its length
_AS_ZEROS = str.maketrans("123456789", "0" * 9)


def clock_seconds(table: Table, column: int) -> Floats:
    """Seconds from durations such as "1d 02:03:04.5", or else from dates with times."""
    cells = table.text(column)
    # A long log has only a few shapes of cell, such as "0d 00:00:00.0", so each is matched once.
    texts = cells.to_numpy(object)
    codes, shapes = pd.factorize(np.array([text.translate(_AS_ZEROS) for text in texts], dtype=object))
    matches = list(map(_DURATION.fullmatch, shapes))
    filled = np.array([shape.lower() not in MISSING for shape in shapes])[codes]
    is_duration = np.array(list(map(bool, matches)))[codes]
    seconds = np.full(len(cells), np.nan)
    if 2 * is_duration.sum() < filled.sum():
        seconds[filled] = _date_seconds(dataclasses.replace(table, lines=table.lines[filled]), cells[filled])
        return seconds
    if (unread := filled & ~is_duration).any():
        row = int(unread.argmax())
        raise table.error(row, f"{table.label(column)} holds {texts[row][:40]!r}. Give it as h:mm:ss.")
    for code, match in enumerate(matches):
        if match:
            rows = codes == code
            characters = np.frombuffer("".join(texts[rows]).encode(), np.uint8).reshape(-1, match.end())
            seconds[rows] = _duration_seconds(characters - ord("0"), match)
    return seconds


def _duration_seconds(digits: np.ndarray, shape: re.Match[str]) -> Floats:
    seconds = np.zeros(len(digits))
    for group, size in enumerate(_SECONDS, start=1):
        first, end = shape.span(group)
        whole = digits[:, first:end] @ 10.0 ** np.arange(end - first)[::-1]
        seconds += whole * size if size else whole / 10.0 ** (end - first)
    return seconds


def _date_seconds(table: Table, cells: "pd.Series[str]") -> Floats:
    """Only differences count, so of the two orders of day and month, the one without leaps is right."""
    readings, errors = [], []
    for day_first in (False, True):
        try:
            stamps = parse_stamps(table, cells, day_first)
        except InputError as error:
            errors.append(str(error).replace("Check day_first. ", ""))
        else:
            readings.append((stamps.local - stamps.local[0] - np.nan_to_num(stamps.offset)) / clock.SECOND)
    if not readings:
        raise InputError(f"{errors[0]} Or set time_column to another column.")
    return min(readings, key=lambda seconds: abs(np.diff(seconds)).sum())
