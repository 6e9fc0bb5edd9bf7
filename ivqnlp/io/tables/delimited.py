"""The table in CSV text of any dialect."""

import io
import itertools
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ivqnlp._support.arrays import Ints
from ivqnlp.errors import DataWarning, InputError
from ivqnlp.io.tables import numerals
from ivqnlp.io.tables.dialect import COMMENT, HEAD_LINES, WITH_UNIT, Layout, find_layout, is_value
from ivqnlp.io.tables.plain_columns import PlainColumns, find_plain, read_plain
from ivqnlp.io.tables.table import Table, spell

MAX_COLUMNS = 2000
_SPARE_COLUMNS = 4  # room for separators that trail some rows
_MOST_TOTALS = 3  # a sum, a mean and a peak; more rows with no time are damage


def parse_delimited(
    source: str, text: str, separator: str | None = None, decimal: str | None = None
) -> Table:
    head = text.split("\n", HEAD_LINES)[:HEAD_LINES]
    if not text or text.isspace():
        raise InputError(f"{source} is empty, or holds no table.")
    layout = find_layout(head, separator)
    if layout is None:
        raise InputError(
            f"{source} has no rows of numbers in its first {HEAD_LINES} lines. Give a CSV table."
        )
    if layout.width > MAX_COLUMNS:
        raise InputError(f"{source} has over {MAX_COLUMNS} columns. Give a row for each time, not a column.")
    plain = find_plain(head, layout, decimal) if len(head) == HEAD_LINES else None
    cells, lines = _data_rows(source, text, layout, plain)
    width = max(len(layout.names), 0 if layout.names else layout.width)
    for column in range(width, cells.shape[1]):
        if (stray := _filled(cells[column])).any():
            raise InputError(
                f"{source}, line {lines[stray.argmax()]}: the row has more than the table's {width} cells. "
                f"Put quotes around a cell that holds {layout.separator!r}."
            )
    names = [" ".join(name.split()) for name in layout.names] or [""] * width
    while len(names) > 1 and not names[-1] and not _filled(cells[len(names) - 1]).any():
        names.pop()
    if not len(cells):
        raise InputError(f"{source} has no rows of numbers. Give a CSV table.")
    for column in layout.typed:
        if column < len(names) and (unit := _strip_unit(cells, column)):
            names[column] = names[column] if unit in names[column] else f"{names[column]} [{unit}]".strip()
    preamble = tuple(line for line in head[: layout.preamble_lines] if line.strip())
    cells, stacked = cells.iloc[:, : len(names)], tuple(layout.stacked[: len(names)])
    usual = plain.decimal if plain else None
    return Table(
        source, tuple(names), preamble, lines, cells, layout.separator, stacked=stacked, usual_decimal=usual
    )


def _filled(cells: "pd.Series[Any]") -> NDArray[np.bool_]:
    if cells.dtype.kind == "f":
        return cells.notna().to_numpy()
    if not "".join(cells.tolist()).strip():
        return np.zeros(len(cells), dtype=bool)
    return (cells.str.strip() != "").to_numpy()


def _strip_unit(cells: pd.DataFrame, column: int) -> str | None:
    """Take off the unit that the middle cell has from every cell. Any other stays, and is refused."""
    match = WITH_UNIT.fullmatch(spell(cells.iat[len(cells) // 2, column]))
    if not (match and numerals.is_number(match[1])):
        return None
    cells[column] = cells[column].str.replace(rf"(?<=\d)\s?{re.escape(match[2])}\s*$", "", regex=True)
    return match[2]


def _data_rows(
    source: str, text: str, layout: Layout, plain: PlainColumns | None
) -> tuple[pd.DataFrame, Ints]:
    """The rows below the header and their lines, without blank rows, comments and closing remarks."""
    body = text.split("\n", layout.first_data_line)[-1].rstrip()
    if "#" in body or "`" in body:
        body = COMMENT.sub("", body)
    cells = _cells(source, body.encode(errors="replace"), layout, plain)
    spans = np.ones(len(cells), dtype=int)
    if '"' in body and len(cells) <= body.count("\n"):
        spans += sum(cells[at].str.count("\n").to_numpy() for at in cells if cells[at].dtype == object)
    lines = layout.first_data_line + 1 + np.cumsum(spans) - spans

    keep = np.ones(len(cells), dtype=bool)
    for row in _maybe_blank_or_header(cells, layout):
        content = list(map(spell, cells.iloc[row]))
        keep[row] = any(content) and content[: len(layout.names)] != (layout.names or None)
    if remarks := _closing_rows(cells, np.flatnonzero(keep), layout):
        keep[remarks] = False
        remark = " ".join(filter(None, map(spell, cells.iloc[remarks[-1]])))[:60]
        more = f" and {len(remarks) - 1} more line(s)" if len(remarks) > 1 else ""
        message = f"{source}, line {lines[remarks[-1]]}: left out {remark!r}{more} below the table."
        warnings.warn(message, DataWarning, 2)
    return (cells if keep.all() else cells[keep]).reset_index(drop=True), lines[keep]


def _cells(source: str, body: bytes, layout: Layout, plain: PlainColumns | None) -> pd.DataFrame:
    def read(width: int, **options: Any) -> pd.DataFrame:
        mark = layout.separator
        return pd.read_csv(
            # An empty first row of full width, or pandas would cut a wider one short.
            io.BytesIO(mark.join(['""'] * width).encode() + b"\n" + body),
            sep=r"\s+" if mark == " " else mark,
            header=None,
            skip_blank_lines=False,
            skipinitialspace=True,
            **options,
        ).iloc[1:]

    if plain and (cells := read_plain(read, body, plain)) is not None:
        return cells
    try:
        return read(max(layout.width, len(layout.names)) + _SPARE_COLUMNS, dtype=object, na_filter=False)
    except pd.errors.ParserError as error:
        place = re.search(r"(line|row) (\d+)", str(error))
        where = f", line {layout.first_data_line + int(place[2]) - (place[1] == 'line')}" if place else ""
        raise InputError(f"{source}{where}: a row has too many cells or an open quote. Mend it.") from None


def _maybe_blank_or_header(cells: pd.DataFrame, layout: Layout) -> Ints:
    if numbers := [at for at in cells if cells[at].dtype.kind == "f"]:
        return np.flatnonzero(cells[numbers].isna().all(axis=1))
    suspects = {"", *layout.names[layout.typed[0] :][:1]}
    keys = map(str.strip, cells[layout.typed[0]].to_numpy())
    return np.flatnonzero(np.fromiter(map(suspects.__contains__, keys), bool, len(cells)))


def _closing_rows(cells: pd.DataFrame, rows: Ints, layout: Layout) -> list[int]:
    """The remarks and totals below a table, last first. A total needs no label if it has no time."""

    def leading(row: int) -> list[str]:
        return [spell(cells.iat[row, column]) for column in {layout.typed[0], *layout.timed}]

    def is_remark(row: int) -> bool:
        is_data = any(is_value(cell) or cell[:1].isdigit() for cell in leading(row))
        return not is_data and any(map(str.isalpha, spell(cells.iat[row, 0])))

    def is_total(row: int) -> bool:
        after_blank = row - 1 not in rows[-_MOST_TOTALS - 1 :]
        if not layout.timed:
            return after_blank and not any(leading(row))
        timeless = not any(cells.iat[row, column].strip() for column in layout.timed)
        return timeless and (after_blank or not any(leading(row)))

    closing = list(itertools.takewhile(lambda row: is_remark(row) or is_total(row), rows[::-1]))
    if sum(not is_remark(row) for row in closing) > _MOST_TOTALS:
        return list(itertools.takewhile(is_remark, closing))
    return closing
