"""The one reader of tables: CSV in its many dialects, and xlsx."""

import difflib
import io
import itertools
import os
import re
import unicodedata
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.errors import DataWarning, InputError
from ivqnlp.io.tables import decoding, numerals
from ivqnlp.io.tables.dialect import COMMENT, HEAD_LINES, SEPARATORS, WITH_UNIT, Layout, find_layout, is_value

MAX_COLUMNS = 2000
_SPARE_COLUMNS = 4  # room for separators that trail some rows


@dataclass(frozen=True, eq=False)
class Table:
    """The data rows of a file, as text. Methods count columns and rows from 0.

    Attributes:
        source: The file, as messages name it.
        names: The header's cells, with "" for an unnamed column and for all if there is no header.
        preamble: The lines above the header.
        lines: The line of each row in the file, counted from 1.
    """

    source: str
    names: tuple[str, ...]
    preamble: tuple[str, ...]
    lines: Ints
    cells: pd.DataFrame
    separator: str
    decimal: str | None = None

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def has_header(self) -> bool:
        return any(self.names)

    def label(self, column: int) -> str:
        return f"column {self.names[column]!r}" if self.names[column] else f"column {column + 1}"

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.source}, line {self.lines[row]}: {cause}")

    def find(self, column: str | int) -> int:
        """The column that a user names: by its number from 1, its name, or words that only its name has."""
        if not isinstance(column, str):
            if check.count("column", column) > len(self.names):
                raise InputError(f"{self.source} has no column {column}. It has {self.listing()}.")
            return int(column) - 1
        wanted, names = fold(column), [fold(name) for name in self.names]
        part = re.compile(rf"(?<![^\W_]){re.escape(wanted)}(?![^\W_])")
        found = (
            [at for at, name in enumerate(self.names) if name == column]
            or [at for at, name in enumerate(names) if name == wanted]
            or [at for at, name in enumerate(names) if bare_name(name) == wanted]
            or [at for at, name in enumerate(names) if wanted and part.search(name)]
        )
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{self.source}: {column!r} fits {self.listing(found)}. Give one's number.")
        nearest = difflib.get_close_matches(wanted, names, n=1)
        hint = f"Did you mean {self.names[names.index(nearest[0])]!r}?" if nearest else ""
        raise InputError(f"{self.source} has no column {column!r}. {hint or f'It has {self.listing()}.'}")

    def listing(self, columns: list[int] | None = None) -> str:
        chosen = range(len(self.names)) if columns is None else columns
        return ", ".join(f"{at + 1}: {self.names[at] or self.text(at).iloc[0]!r}" for at in chosen[:30])

    def text(self, column: int) -> "pd.Series[str]":
        return self.cells[column].str.strip()

    def is_numeric(self, column: int) -> bool:
        """Whether most of the filled cells of a column, in a sample, are numbers."""
        sample = self.cells[column].iloc[:: max(1, len(self) // 50)].str.strip()
        filled = [cell for cell in sample if cell.lower() not in numerals.MISSING]
        return 2 * sum(map(numerals.is_number, filled)) > len(filled)

    def numbers(self, column: int, *, allow_missing: bool = False) -> Floats:
        """A column as floats. An empty cell, "-" or "N/A" is an error, or NaN with `allow_missing`."""
        cells = self.text(column)
        values = numerals.to_floats(cells, self.decimal or self._decimal_mark(column))
        for row in np.flatnonzero(np.isnan(values)).tolist():
            cell = cells.iloc[row]
            if cell.lower() not in numerals.MISSING:
                mend = (
                    "Its decimal mark differs from the rest."
                    if numerals.is_number(cell)
                    else "Give a number."
                )
                raise self.error(row, f"{self.label(column)} holds {cell[:40]!r}. {mend}")
            if not allow_missing:
                raise self.error(row, f"{self.label(column)} has no value. Give a number.")
        return values

    def _decimal_mark(self, column: int) -> str:
        cells = self.text(column)
        if mark := numerals.proven_decimal(cells):
            return mark
        doubtful = cells.str.fullmatch(r"\D*\d+[.,]\d{3}\D*").to_numpy()
        if not doubtful.any():
            return "."
        others = (numerals.proven_decimal(self.text(at)) for at in self.cells if self.is_numeric(at))
        if len(marks := set(filter(None, others))) == 1:
            return marks.pop()
        row = int(doubtful.argmax())
        beside_hundreds = cells.str.fullmatch(r"-?\d{3}").any()
        if "." in cells.iloc[row] and (
            self.separator == "," or not (self.separator == ";" or beside_hundreds)
        ):
            return "."
        raise self.error(
            row,
            f"the mark in {cells.iloc[row]!r} may be decimal or for thousands. Set decimal to '.' or ','.",
        )


def fold(name: str) -> str:
    """A name without differences of case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def bare_name(name: str) -> str:
    """A folded name without the unit that follows it in brackets."""
    return re.sub(r" ?[\[(][^\[(]*$", "", fold(name))


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Read the table in a text or xlsx file. What is not given is found from the content."""
    if separator is not None:
        check.choice("separator", separator, SEPARATORS)
    if decimal is not None:
        check.choice("decimal", decimal, numerals.GRAMMAR)
    if encoding is not None:
        check.instance("encoding", encoding, str)
    content, source = decoding.read_bytes(path), str(path)
    if decoding.is_workbook(content):
        text, separator = _choose_sheet(source, decoding.workbook_sheets(source, content), sheet), ","
    else:
        text = decoding.decode(source, content, encoding)
    *head, _ = (text + "\n").split("\n", HEAD_LINES)
    if not text.strip():
        raise InputError(f"{source} is empty, or holds no table.")
    layout = find_layout(head, separator)
    if layout is None:
        raise InputError(
            f"{source} has no rows of numbers in its first {HEAD_LINES} lines. Give a CSV table."
        )
    if layout.width > MAX_COLUMNS:
        raise InputError(f"{source} has over {MAX_COLUMNS} columns. Give a row for each time, not a column.")
    cells, lines = _data_rows(source, text, layout)
    width = max(len(layout.names), 0 if layout.names else layout.width)
    for column in range(width, cells.shape[1]):
        if "".join(cells[column].tolist()).strip():
            stray = (cells[column].str.strip() != "").to_numpy()
            raise InputError(
                f"{source}, line {lines[stray.argmax()]}: the row has more than the table's {width} cells. "
                f"Put quotes around a cell that holds {layout.separator!r}."
            )
    names = [" ".join(name.split()) for name in layout.names] or [""] * width
    while len(names) > 1 and not names[-1] and not cells[len(names) - 1].str.strip().any():
        names.pop()
    if not len(cells):
        raise InputError(f"{source} has no rows of numbers. Give a CSV table.")
    for column in layout.typed:
        if column < len(names) and (unit := _strip_unit(cells, column)):
            names[column] = names[column] if unit in names[column] else f"{names[column]} [{unit}]".strip()
    preamble = tuple(line for line in head[: layout.preamble_lines] if line.strip())
    return Table(
        source, tuple(names), preamble, lines, cells.iloc[:, : len(names)], layout.separator, decimal
    )


def _strip_unit(cells: pd.DataFrame, column: int) -> str | None:
    """Take off the unit that the middle cell has from every cell. Any other stays, and is refused."""
    match = WITH_UNIT.fullmatch(cells.iat[len(cells) // 2, column].strip())
    if not (match and numerals.is_number(match[1])):
        return None
    cells[column] = cells[column].str.replace(rf"(?<=\d)\s?{re.escape(match[2])}\s*$", "", regex=True)
    return match[2]


def _choose_sheet(source: str, sheets: dict[str, str], sheet: str | None) -> str:
    if sheet is not None:
        check.reject_unknown(source, [check.instance("sheet", sheet, str)], sheets, "sheet")
        return sheets[sheet]
    layouts = {name: find_layout(text.split("\n", HEAD_LINES)[:-1], ",") for name, text in sheets.items()}
    tables = [name for name, layout in layouts.items() if layout]
    tables = [name for name in tables if len(layouts[name].typed) > 1] or tables  # type: ignore[union-attr]
    if len(tables) > 1:
        raise InputError(f"{source} has tables on sheets {', '.join(map(repr, tables))}. Set sheet to one.")
    return sheets[tables[0]] if tables else ""


def _data_rows(source: str, text: str, layout: Layout) -> tuple[pd.DataFrame, Ints]:
    """The rows below the header and their lines, without blank rows, comments and closing remarks."""
    body = text.split("\n", layout.first_data_line)[-1].rstrip()
    columns = max(layout.width, len(layout.names)) + _SPARE_COLUMNS
    mark = layout.separator
    try:
        cells = pd.read_csv(
            # An empty first row of full width, or pandas would cut a wider one short.
            io.StringIO(mark.join(['""'] * columns) + "\n" + COMMENT.sub("", body)),
            sep=r"\s+" if mark == " " else mark,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        ).iloc[1:]
    except pd.errors.ParserError as error:
        place = re.search(r"(line|row) (\d+)", str(error))
        where = f", line {layout.first_data_line + int(place[2]) - (place[1] == 'line')}" if place else ""
        raise InputError(f"{source}{where}: a row has too many cells or an open quote. Mend it.") from None
    spans = np.ones(len(cells), dtype=int)
    if len(cells) <= body.count("\n"):
        spans += sum(cells[column].str.count("\n").to_numpy() for column in cells)
    lines = layout.first_data_line + 1 + np.cumsum(spans) - spans

    key = cells[layout.typed[0]].str.strip()
    keep = np.ones(len(cells), dtype=bool)
    header = "".join(layout.names[layout.typed[0] :][:1])
    for row in np.flatnonzero((key == "") | (key == header)):
        content = [cell.strip() for cell in cells.iloc[row]]
        keep[row] = any(content) and content[: len(layout.names)] != (layout.names or None)

    def is_remark(row: int) -> bool:
        return not (is_value(key.iloc[row]) or key.iloc[row][:1].isdigit()) and any(
            map(str.isalpha, cells.iat[row, 0])
        )

    if remarks := list(itertools.takewhile(is_remark, np.flatnonzero(keep)[::-1])):
        keep[remarks] = False
        remark = " ".join(filter(None, cells.iloc[remarks[-1]]))[:60]
        more = f" and {len(remarks) - 1} more line(s)" if len(remarks) > 1 else ""
        message = f"{source}, line {lines[remarks[-1]]}: left out {remark!r}{more} below the table."
        warnings.warn(message, DataWarning, 2)
    return cells[keep].reset_index(drop=True), lines[keep]
