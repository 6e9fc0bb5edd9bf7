"""Finding the separator, the header and the first row of data in the head of a text file."""

import csv
import functools
import re
from typing import NamedTuple

from ivqnlp.io.numerals import MISSING, is_number

HEAD_LINES = 1000
SEPARATORS = ("\t", ";", "|", ",", " ")  # a tie goes to the earlier one

_DATE_OR_CLOCK = re.compile(
    r"\d:\d\d|\d+([-/.]) ?\d\d?\1 ?\d+|\d{8}T\d"
    r"|\d[-/. ]+[^\W\d]{3,9}[-/., ]+\d\d|[^\W\d]{3}\.? \d\d?\w{0,2},? \d{4}"
)
_STAMP = re.compile(r"(?:[^\W\d]{2,9}[.,]? ){0,2}\d[\w\s:.,/+()\[\]–—−-]*")
_UNIT = re.compile(
    r"|-|[\[(].*[\])]|\S{1,4} ?/ ?[km]?(wh?|m.?2|m²)|[kmµ]?(wh?|ah?|v|s)|sec|min|h|%|°?c|[ymdh:/. -]{5,}s*",
    re.I,
)


class Layout(NamedTuple):
    """Lines count from 0. `typed` are the columns that mostly hold numbers, dates or times."""

    separator: str
    names: list[str]
    preamble_lines: int
    first_data_line: int
    width: int
    typed: list[int]


@functools.lru_cache(maxsize=4096)
def is_stamp(cell: str) -> bool:
    """Whether a cell looks like a date, a time of day or an interval."""
    return len(cell) < 100 and bool(_STAMP.fullmatch(cell) and _DATE_OR_CLOCK.search(cell))


@functools.lru_cache(maxsize=4096)
def is_value(cell: str) -> bool:
    return len(cell) < 100 and (is_number(cell) or is_stamp(cell))


def split(line: str, separator: str) -> list[str]:
    line = line.replace("\t", " ").strip() if separator == " " else line
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def find_layout(lines: list[str], separator: str | None = None) -> Layout | None:
    """The layout of a table that begins within `lines`, or None if they hold none."""
    filled = [at for at, line in enumerate(lines) if line.strip(' \t,;|"\xa0')]
    with_digits = [at for at in filled if re.search(r"\d", lines[at]) and not lines[at].startswith("#")]
    sample = [lines[at] for at in with_digits[len(with_digits) // 2 :][-24:]]
    separator = separator or _separator(sample, [lines[at] for at in filled])
    sample_rows = [row for row in (split(line, separator) for line in sample) if any(map(is_value, row))]
    if not sample_rows:
        return None
    width = sorted(map(len, sample_rows))[len(sample_rows) // 2]
    typed = [
        column
        for column in range(width)
        if 2 * sum(is_value(cell) for row in sample_rows for cell in row[column : column + 1])
        > len(sample_rows)
    ]
    rows = [split(lines[at], separator) for at in filled]
    first = _first_data_row(rows, typed) if typed else None
    if first is None:
        return None
    names, header_rows = _header(rows[:first], typed)
    return Layout(separator, names, filled[first - header_rows], filled[first], width, typed)


def _separator(sample: list[str], lines: list[str]) -> str:
    """The separator that leaves the most digits in cells that are values."""

    def score(separator: str) -> float:
        cells = (cell for line in sample for cell in split(line, separator))
        digits = sum(sum(map(str.isdigit, cell)) for cell in cells if is_value(cell))
        return digits * (0.7 if separator == " " else 1.0)  # spaces also stand inside cells

    present = [mark for mark in SEPARATORS if 2 * sum(mark in line for line in sample) > len(sample)]
    if all(is_number(line.strip()) for line in sample) and not any(map(str.isdigit, lines[0][:1])):
        titles = [line for line in lines if not is_number(line.strip())]
        if titles and not any(mark in titles[-1] for mark in SEPARATORS[:-1]):
            return ";"  # one column under one name, so its commas are decimal
    return max(present, key=score, default=";")


def _first_data_row(rows: list[list[str]], typed: list[int]) -> int | None:
    def cells(row: list[str]) -> list[str]:
        return [row[column] if column < len(row) else "" for column in typed]

    def values(row: list[str]) -> int:
        return sum(map(is_value, cells(row)))

    def sound(row: list[str]) -> bool:
        return values(row) > 0 and all(is_value(cell) or cell.lower() in MISSING for cell in cells(row))

    runs = (at for length in (3, 1) for at in range(len(rows)) if all(map(sound, rows[at : at + length])))
    first = next((at for at in runs if len(rows[at]) > typed[-1]), None)
    # A damaged row of data must not pass for the header, or it would be lost without a word.
    while first and values(above := rows[first - 1]) and len(above) > typed[-1]:
        under_names = first > 1 and not values(rows[first - 2]) and all(cells(rows[first - 2])[1:] or [""])
        if not (above[typed[0]][:1].isdigit() or (under_names and 2 * values(above) >= len(typed))):
            break
        first -= 1
    return first


def _header(rows: list[list[str]], typed: list[int]) -> tuple[list[str], int]:
    """The names in the rows above the data, joined with a row of units, and how many rows they take."""

    def filled(row: list[str]) -> int:
        return sum(bool(row[column]) for column in typed if column < len(row))

    def names_columns(row: list[str]) -> bool:
        return len(row) > typed[-1] and 2 * filled(row) >= len(typed) and any(row[1:] or row)

    for skipped, row in enumerate(reversed(rows), start=1):
        above = rows[-skipped - 1] if skipped < len(rows) else []
        if all(map(_UNIT.fullmatch, row)) and names_columns(above) and not any(map(is_value, above)):
            units = [unit.strip("[]()-") for unit in row] + [""] * len(above)
            names = [f"{name} [{unit}]" if unit else name for name, unit in zip(above, units, strict=False)]
            return names, skipped + 1
        if names_columns(row):
            return [row[0].lstrip("#~ "), *row[1:]], skipped
        if not row[0].startswith(("#", "--", "==")):
            break
    return [], 0
