"""Long files of times and plain numbers, which pandas reads several times faster if it is told so."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ivqnlp.io.tables import numerals
from ivqnlp.io.tables.dialect import Layout, split

_SAMPLE_ROWS = 200
_SPARE_BYTES = 8  # later times may be longer than the first
_PANDAS_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)


class PlainColumns(NamedTuple):
    """`columns` hold numbers and `timed` hold times. `width` is that of the widest row seen."""

    columns: list[int]
    timed: list[int]
    decimal: str
    width: int
    longest_time: int


def find_plain(head: list[str], layout: Layout, decimal: str | None) -> PlainColumns | None:
    """The columns that begin with nothing but bare numbers, if their decimal mark is beyond doubt."""
    lines = head[layout.first_data_line :][:_SAMPLE_ROWS]
    if layout.separator == " " or not lines:
        return None
    rows = [split(line, layout.separator) for line in lines]
    cells = {at: [row[at] for row in rows if at < len(row)] for at in layout.typed if at not in layout.timed}
    marks = {numerals.proven_decimal(pd.Series(own, dtype=object)) for own in cells.values()} - {None}
    if decimal is None and len(marks) == 1:
        decimal = marks.pop()
    elif decimal is None and not marks and layout.separator == ",":
        decimal = "."
    if decimal is None or decimal == layout.separator:
        return None
    # A leading zero belongs to a label or a time, whose text matters.
    bare = re.compile(rf"(-?(0|[1-9]\d*)([{decimal}]\d+)?([eE][-+]?\d+)?)?", re.A)
    columns = [at for at, own in cells.items() if all(map(bare.fullmatch, own))]
    longest = max((len(cell) for row in rows for at in layout.timed for cell in row[at : at + 1]), default=0)
    width = max(len(layout.names), *map(len, rows))
    return PlainColumns(columns, layout.timed, decimal, width, longest) if columns else None


def read_plain(read: Callable[..., pd.DataFrame], body: bytes, plain: PlainColumns) -> pd.DataFrame | None:
    """The cells that `read` gives, with floats in the plain columns. None if a later row is not plain."""
    size = plain.longest_time + _SPARE_BYTES
    # Pandas looks up each cell of text among those before it. For times, which all differ, that takes
    # twice as long as reading them as bytes and decoding those.
    kinds = dict.fromkeys(plain.columns, "float64") | dict.fromkeys(plain.timed, f"S{size}")
    exact = {} if _is_read_exactly(body, plain.decimal) else {"float_precision": "round_trip"}
    try:
        cells = read(
            plain.width,
            dtype={at: kinds.get(at, object) for at in range(plain.width)},
            decimal=plain.decimal,
            keep_default_na=False,
            na_values={at: [""] for at in plain.columns},
            **exact,
        )
    except ValueError:
        return None
    columns = {at: cells[at] for at in cells}
    for at in plain.timed:
        stamps = np.ascontiguousarray(cells[at].to_numpy(), f"S{size}")
        if stamps.view(np.uint8)[size - 1 :: size].any():
            return None  # a cell was cut short
        text = np.fromiter(map(bytes.decode, stamps.tolist()), object, len(stamps))
        columns[at] = pd.Series(text, cells.index, dtype=object, copy=False)
    return pd.DataFrame(columns, copy=False)


def _is_read_exactly(body: bytes, decimal: str) -> bool:
    """The default parser of older pandas is exact to the last bit only for 15 digits and no exponent."""
    if _PANDAS_IS_EXACT:
        return True
    shapes = body.translate(bytes.maketrans(f"123456789{decimal}E".encode(), b"0000000000e"))
    return b"0" * 17 not in shapes and b"0e" not in shapes
