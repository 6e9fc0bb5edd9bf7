"""Finding the separator, the header and the first row of data in the head of a text file."""

import csv
import functools
import re
from typing import NamedTuple

from ivqnlp.io.tables.numerals import MISSING, is_number
from ivqnlp.io.tables.stacking import stack_names

HEAD_LINES = 1000
SEPARATORS = ("\t", ";", "|", ",", " ")  # a tie goes to the earlier one
_MANY_TIMES = 5  # a row with this many more than the data is the header of a column for each time of day

_DATE_OR_CLOCK = re.compile(
    r"\d:\d\d|\d+([-/.]) ?\d\d?\1 ?\d+|\d{8}T\d"
    r"|\d[-/. ]+[^\W\d]{3,9}[-/., ]+\d\d|[^\W\d]{3}\.? \d\d?\w{0,2},? \d{4}"
)
_STAMP = re.compile(r"(?:[^\W\d]{2,9}[.,]? ){0,2}\d[\w\s:.,/+()\[\]–—−-]*")
_UNIT = r"(?:[^\W\d]{1,4}|[€$£¢]) ?/ ?[km]?(?:wh?|m.?2|m²)|[kmµ]?(?:wh?|ah?|v|s)|sec|min|h|%|°?c"
_UNIT_CELL = re.compile(rf"|-|[\[(].*[\])]|{_UNIT}|[€$£¥]|eur|usd|gbp|ct|utc|date|[ymdh:/. -]{{5,}}s*", re.I)
WITH_UNIT = re.compile(rf"(.*\d)\s?({_UNIT})", re.I)
COMMENT = re.compile(r"^(?:#(?!N/A|[A-Z/0]+[!?]|####)|```).*", re.M)  # not a spreadsheet's error values


class Layout(NamedTuple):
    """Lines count from 0.

    Attributes:
        typed: The columns that mostly hold numbers, dates or times.
        timed: Those of them that hold dates or times.
        stacked: For a header of several rows, all that stands above each column.
    """

    separator: str
    names: list[str]
    preamble_lines: int
    first_data_line: int
    width: int
    typed: list[int]
    timed: list[int]
    stacked: list[str]


@functools.lru_cache(maxsize=4096)
def is_stamp(cell: str) -> bool:
    """Whether a cell looks like a date, a time of day or an interval."""
    return len(cell) < 100 and bool(_STAMP.fullmatch(cell) and _DATE_OR_CLOCK.search(cell))


@functools.lru_cache(maxsize=4096)
def is_value(cell: str) -> bool:
    return len(cell) < 100 and (is_number(cell) or is_stamp(cell) or _is_quantity(cell))


def _is_quantity(cell: str) -> bool:
    return bool((match := WITH_UNIT.fullmatch(cell)) and is_number(match[1]))


def split(line: str, separator: str) -> list[str]:
    line = line.replace("\t", " ").strip() if separator == " " else line
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def find_layout(lines: list[str], separator: str | None = None) -> Layout | None:
    """The layout of a table that begins within `lines`, or None if they hold none."""
    lines = _join_quoted(lines)
    filled = [at for at, line in enumerate(lines) if line.strip(' \t,;|"\xa0')]
    with_digits = [at for at in filled if re.search(r"\d", lines[at]) and not COMMENT.match(lines[at])]
    if not with_digits:
        return None
    sample = _sample([lines[at] for at in with_digits])
    separator = separator or _separator(sample, [lines[at] for at in filled])
    sample_rows = [row for row in (split(line, separator) for line in sample) if any(map(is_value, row))]
    if not sample_rows:
        return None
    example = sorted(sample_rows, key=len)[(len(sample_rows) - 1) // 2]
    width = len(example)
    typed = [
        column
        for column in range(width)
        if 2 * sum(is_value(cell) for row in sample_rows for cell in row[column : column + 1])
        >= len(sample_rows)
    ]
    rows = [split(lines[at], separator) for at in filled]
    first = _first_data_row(rows, typed, example) if typed else None
    if first is None:
        return None
    names, header_rows = _header(rows[:first], typed, may_be_short=separator != " ")
    top = first - header_rows
    timed = [at for at in typed if any(is_stamp(cell) for row in sample_rows for cell in row[at : at + 1])]
    names, stacked = stack_names(names, rows[:top], timed, is_value)
    return Layout(separator, names, filled[top], filled[first], width, typed, timed, stacked)


def _sample(lines: list[str]) -> list[str]:
    """Lines that are likely data: well below any preamble, and richer in digits than a legend is."""
    dense = [
        line for line in lines if 3 * len(re.findall(r"\d", line[:200])) > len(re.findall(r"\w", line[:200]))
    ]
    lines = dense if 5 * len(dense) > len(lines) else lines
    return lines[len(lines) // 3 :][-24:]


def _separator(sample: list[str], lines: list[str]) -> str:
    """The separator that leaves the most digits in cells that are values."""

    def score(separator: str) -> float:
        cells = (cell for line in sample for cell in split(line, separator))
        digits = sum(sum(map(str.isdigit, cell)) for cell in cells if is_value(cell))
        return digits * (0.7 if separator == " " else 1.0)  # spaces also stand inside cells

    present = [mark for mark in SEPARATORS if 2 * sum(mark in line for line in sample) >= len(sample)]
    if all(is_number(line.strip()) for line in sample) and not any(map(str.isdigit, lines[0][:1])):
        titles = [line for line in lines if not is_number(line.strip())]
        if titles and not any(mark in titles[-1] for mark in SEPARATORS[:-1]):
            return ";"  # one column under one name, so its commas are decimal
    return max(present, key=score, default=";")


def _first_data_row(rows: list[list[str]], typed: list[int], example: list[str]) -> int | None:
    """A damaged row must not pass for the header or the preamble, where it would be lost without a word."""

    def cells(row: list[str]) -> list[str]:
        return [row[column] if column < len(row) else "" for column in typed]

    def values(row: list[str]) -> int:
        return sum(map(is_value, cells(row)))

    def sound(row: list[str]) -> bool:
        return values(row) > 0 and all(is_value(cell) or cell.lower() in MISSING for cell in cells(row))

    def names_times_of_day(row: list[str]) -> bool:
        return sum(map(is_stamp, row)) > sum(map(is_stamp, example)) + _MANY_TIMES

    def begins_data(at: int, run: int) -> bool:
        row = rows[at]
        if any(map(is_stamp, example)) and not any(map(is_stamp, row)):
            return False  # such as ",0", which pandas writes above an unnamed series
        if names_times_of_day(row):
            return False
        if len(row) == len(example) and values(row) == len(typed) > 1:
            return list(map(is_stamp, cells(row))) == list(map(is_stamp, cells(example))) or run == 1
        return len(row) > typed[-1] and all(map(sound, rows[at : at + run]))

    first = next((at for run in (3, 1) for at in range(len(rows)) if begins_data(at, run)), None)
    while first and values(above := rows[first - 1]) and not names_times_of_day(above):
        under_names = first > 1 and not values(rows[first - 2]) and all(cells(rows[first - 2])[1:] or [""])
        if not (cells(above)[0][:1].isdigit() or (under_names and 2 * values(above) >= len(typed))):
            break
        first -= 1
    return first


def _join_quoted(lines: list[str]) -> list[str]:
    """Move the rest of a cell that runs over several lines up to its first, and leave those lines blank."""
    lines = list(lines)
    for at, line in enumerate(lines):
        if line.count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', line):
            closing = next((to for to in range(at + 1, min(at + 6, len(lines))) if '"' in lines[to]), None)
            while closing is not None and lines[at].count('"') % 2 and closing < len(lines):
                lines[at : closing + 1] = [" ".join(lines[at : closing + 1])] + [""] * (closing - at)
                closing += 1
    return lines


def _header(rows: list[list[str]], typed: list[int], may_be_short: bool) -> tuple[list[str], int]:
    """The names in the rows above the data, joined with a row of units, and how many rows they take."""

    def filled(row: list[str]) -> int:
        return sum(bool(row[column]) for column in typed if column < len(row))

    def names_columns(row: list[str]) -> bool:
        return len(row) > typed[-1] and 2 * filled(row) >= len(typed) and any(row[1:] or row)

    for skipped, row in enumerate(reversed(rows), start=1):
        above = rows[-skipped - 1] if skipped < len(rows) else []
        if all(map(_UNIT_CELL.fullmatch, row)) and names_columns(above) and not any(map(is_value, above)):
            units = [unit.strip("[]()-") for unit in row] + [""] * len(above)
            names = [f"{name} [{unit}]" if unit else name for name, unit in zip(above, units, strict=False)]
            return names, skipped + 1
        if row[0] and len(row) == len(above) > 1 and not any(row[1:]) and all(above[1:]):
            return [row[0], *above[1:]], skipped + 1  # pandas gives the name of the index a row of its own
        # Too few names are a header all the same: the rows then have a stray separator, and are refused.
        if names_columns(row) or (len(row) > 1 and all(row) and not any(map(is_value, row)) and may_be_short):
            return [row[0].lstrip("#~ "), *row[1:]], skipped
        if not row[0].startswith(("#", "--", "==")):
            break
    return [], 0
