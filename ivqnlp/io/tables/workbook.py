"""The table on a sheet of an xlsx workbook."""

import csv
import dataclasses
import datetime
import io
import warnings
import zipfile
from typing import Any

import pandas as pd

from ivqnlp._support import validation as check
from ivqnlp.errors import InputError
from ivqnlp.io.tables import decoding
from ivqnlp.io.tables.delimited import parse_delimited
from ivqnlp.io.tables.dialect import HEAD_LINES, find_layout
from ivqnlp.io.tables.table import Table

Rows = list[tuple[Any, ...]]


def parse_workbook(source: str, content: bytes, sheet: str | None, decimal: str | None) -> Table:
    """The layout is found as in a text file, but a cell that holds a number keeps it."""
    rows = _choose(source, _visible_sheets(source, content), sheet)
    table = parse_delimited(source, _as_csv(rows), ",", decimal)
    kept = [rows[line - 1] for line in table.lines]
    columns = {
        at: [
            row[at] if at < len(row) and isinstance(row[at], float) else text
            for row, text in zip(kept, table.cells[at].tolist(), strict=True)
        ]
        for at in table.cells
    }
    return dataclasses.replace(table, cells=pd.DataFrame(columns, dtype=object))


def _visible_sheets(source: str, content: bytes) -> dict[str, Rows]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        decoding.check_size(f"{source}, unpacked,", unpacked)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which we do not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return {sheet.title: _rows(sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"}
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in any of zipfile, zlib, XML and openpyxl
        raise InputError(
            f"{source} is not a readable xlsx workbook or zip ({error}). Export it as CSV."
        ) from error


def _rows(sheet: Any) -> Rows:
    sheet.reset_dimensions()  # some writers state them wrongly
    return list(sheet.iter_rows(values_only=True))


def _choose(source: str, sheets: dict[str, Rows], sheet: str | None) -> Rows:
    if sheet is not None:
        check.reject_unknown(source, [sheet], sheets, "sheet")
        return sheets[sheet]
    found = {name: find_layout(_as_csv(rows[:HEAD_LINES]).split("\n"), ",") for name, rows in sheets.items()}
    layouts = {name: layout for name, layout in found.items() if layout}
    tables = [name for name, layout in layouts.items() if len(layout.typed) > 1] or list(layouts)
    if len(tables) > 1:
        raise InputError(f"{source} has tables on sheets {', '.join(map(repr, tables))}. Set sheet to one.")
    return sheets[tables[0]] if tables else []


def _as_csv(rows: Rows) -> str:
    """Comma-separated text with a line for every row."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell_text, row) for row in rows)
    return text.getvalue()


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else " ".join(str(value).split())
