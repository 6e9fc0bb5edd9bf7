"""Whatever `read_curves` is given, as tables: text, workbooks, binary files, data frames and arrays."""

import dataclasses
import io
import os
import re
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ivqnlp._support.arrays import Floats
from ivqnlp.errors import DataWarning, InputError
from ivqnlp.io.cycler.binary import binary_frame, is_ndax
from ivqnlp.io.cycler.columns import names_a_log
from ivqnlp.io.cycler.matlab import is_matlab, matlab_frames
from ivqnlp.io.tables import decoding, packing
from ivqnlp.io.tables.parquet import is_parquet
from ivqnlp.io.tables.text_table import Table, read_table

PART = ", struct "  # This stands between the name of a MATLAB file and that of a table in it.
# Neware and Arbin put the samples on these sheets, beside summaries, and go on to another when one is full.
_RECORD_SHEET = re.compile(r"(record|detail|channel)(?![_ ]?[a-z])", re.I)
# Neware's layered export indents steps by one cell and samples by two, each under a header of its own.
_LAYERED = re.compile(r"\A\W*cycle.*\n([,;\t])[^\w\n]*step.*\n\1\1[^\w\n]*(?:data ?point|record)", re.I)


class _FrameTable(Table):
    """A data frame, whose numbers need no detour through text."""

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.source}, row {self.lines[row]}: {cause}")

    def text(self, column: int) -> "pd.Series[str]":
        return self.cells[column].map(str).str.strip().replace("<NA>", "")

    def is_numeric(self, column: int) -> bool:
        return self.cells[column].dtype.kind in "fiu" or _as_text(self, column).is_numeric(0)

    def numbers(self, column: int, *, allow_missing: bool = False) -> Floats:
        if self.cells[column].dtype.kind in "fiu":
            return self.cells[column].to_numpy(float, na_value=np.nan)
        return super().numbers(column, allow_missing=allow_missing)


def _as_text(table: Table, column: int) -> Table:
    return Table(table.source, ("",), (), table.lines, pd.DataFrame({0: table.text(column)}), ",")


def cycler_tables(sources: Any, *, sheet: str | None, **text_options: Any) -> list[Table]:
    return [
        table
        for number, source in enumerate(each_source(sources), start=1)
        for table in source_tables(source, number, sheet=sheet, **text_options)
    ]


def each_source(sources: Any) -> list[Any]:
    single = str | bytes | os.PathLike | pd.DataFrame | Mapping | np.ndarray
    several = isinstance(sources, Iterable) and not isinstance(sources, single)
    given = list(sources) if several else [sources]
    if not given:
        raise InputError("paths is empty. Name at least one file.")
    return given


def source_tables(source: Any, number: int, *, sheet: str | None, **text_options: Any) -> list[Table]:
    if isinstance(source, str | os.PathLike):
        return _file_tables(source, sheet, text_options)
    return [_frame_table(source, f"table {number}")]


def _frame_table(source: Any, label: str) -> Table:
    if isinstance(source, np.ndarray) and source.ndim == 2 and source.shape[1] == 3:
        source = pd.DataFrame(source, columns=["time_s", "current_a", "voltage_v"])
    if not isinstance(source, pd.DataFrame | Mapping):
        raise InputError(
            "paths must hold file names, data frames, dicts of columns, or arrays with three columns "
            f"(s, A, V), not a {type(source).__name__}."
        )
    try:
        frame = pd.DataFrame(source)
    except ValueError:
        raise InputError(f"{label} must have columns of equal length.") from None
    if frame.empty:
        raise InputError(f"{label} has no rows.")
    timed = frame.index.dtype.kind in "mM"
    name = frame.index.name or ("timestamp" if timed else None)
    names = [str(column) for column in frame.columns]
    cells = frame.set_axis(range(len(names)), axis=1).reset_index(drop=True)
    if name is not None and name not in names:
        cells[len(names)] = frame.index
        names.append(str(name))
    return _FrameTable(label, tuple(names), (), np.arange(len(frame)), cells, ",")


def _file_tables(path: Any, sheet: str | None, options: dict[str, Any]) -> list[Table]:
    content = decoding.read_bytes(path)
    inner_sheet = sheet
    if not is_ndax(path, content):  # That format is itself a zip.
        content, inner_sheet = packing.unpack(str(path), content, sheet)
    if (frame := binary_frame(path, content)) is not None:
        return [_frame_table(frame, str(path))]
    if decoding.is_workbook(content) and inner_sheet is None:
        return [_workbook_table(path, content, sheet, options)]
    if not is_matlab(content):
        return [_text_table(path, content, sheet, options)]
    frames = matlab_frames(path, content, inner_sheet)
    if len(frames) == 1:
        return [_frame_table(frame, str(path)) for frame in frames.values()]
    tables = [
        _frame_table(frame, f"{path}{PART}{place}" if place else str(path)) for place, frame in frames.items()
    ]
    logs = [table for table in tables if names_a_log(table)]
    if logs and (others := [table.source for table in tables if table not in logs]):
        message = f"Left out {others[0]}{f' and {len(others) - 1} more' * (len(others) > 1)}"
        warnings.warn(f"{message}, for lack of a time, current or voltage.", DataWarning, stacklevel=5)
    return logs or tables


def _text_table(path: Any, content: bytes, sheet: str | None, options: dict[str, Any]) -> Table:
    if not (decoding.is_workbook(content) or is_parquet(content)):
        text = decoding.decode(path, content, options["encoding"])
        if layered := _LAYERED.match(text):
            return _sample_layer(path, text, layered[1], options)
    return read_table(path, sheet=sheet, **options)


def _workbook_table(path: Any, content: bytes, member: str | None, options: dict[str, Any]) -> Table:
    """The samples of a workbook, which may be this `member` of a zip."""
    sheets = [name if member is None else f"{member}/{name}" for name in _record_sheets(content)]
    if not sheets:
        return read_table(path, sheet=member, **options)
    is_one_test = all(name.startswith(f"{sheets[0]}_") for name in sheets[1:])
    if not is_one_test:
        raise InputError(f"{path} has samples on sheets {', '.join(map(repr, sheets))}. Set sheet to one.")
    parts = [read_table(path, sheet=name, **options) for name in sheets]
    cells = pd.concat([part.cells for part in parts], ignore_index=True)
    return dataclasses.replace(parts[0], cells=cells, lines=np.concatenate([part.lines for part in parts]))


def _record_sheets(content: bytes) -> list[str]:
    import openpyxl

    try:
        names = openpyxl.load_workbook(io.BytesIO(content), read_only=True).sheetnames
    except Exception:  # read_table says what is wrong with it
        return []
    return list(filter(_RECORD_SHEET.match, names))


def _sample_layer(path: Any, text: str, separator: str, options: dict[str, Any]) -> Table:
    """The innermost layer, with the other lines left blank so that messages name the right one."""
    lines = (line[2:] if line.startswith(2 * separator) else "" for line in text.split("\n"))
    with tempfile.TemporaryDirectory() as folder:
        layer = Path(folder, Path(path).name)
        layer.write_text("\n".join(lines), encoding="utf-8")
        return dataclasses.replace(read_table(layer, **options | {"encoding": None}), source=str(path))
