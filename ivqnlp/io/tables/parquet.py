"""The table in a Parquet file, through the optional pyarrow."""

import decimal
from typing import Any

import numpy as np
import pandas as pd

from ivqnlp.errors import InputError
from ivqnlp.io.tables import decoding
from ivqnlp.io.tables.table import Table


def is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1") and b"\0" in content[:4096]


def parse_parquet(source: str, content: bytes) -> Table:
    frame = _frame(source, content)
    if frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index):
        unnamed = [name or "" for name in frame.index.names]
        frame = frame.rename_axis(unnamed).reset_index(allow_duplicates=True)
    if frame.empty:
        raise InputError(f"{source} has no rows.")
    names = tuple(
        " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name in frame
    )
    zones = {str(kind.tz) for kind in frame.dtypes if isinstance(kind, pd.DatetimeTZDtype)}
    preamble = tuple(f"Time zone: {zone}" for zone in zones if len(zones) == 1)
    cells = pd.DataFrame({at: _cells(frame.iloc[:, at]) for at in range(len(names))})
    return Table(source, names, preamble, np.arange(1, len(frame) + 1), cells, ",", line_word="row")


def _frame(source: str, content: bytes) -> pd.DataFrame:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError(f"{source} is a Parquet file. To read it, pip install 'ivqnlp[parquet]'.") from None
    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        batches, size = [], 0
        for batch in file.iter_batches():
            size += batch.nbytes
            decoding.check_size(f"{source}, unpacked,", size)
            batches.append(batch)
        return pyarrow.Table.from_batches(batches, file.schema_arrow).to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{source} is not a readable Parquet file ({error}). Get it again.") from error


def _cells(column: "pd.Series[Any]") -> "pd.Series[Any]":
    if column.dtype.kind == "f":
        return pd.Series(column.to_numpy(float, na_value=np.nan))
    if column.dtype.kind == "M":
        times = column.to_numpy("datetime64[us]")
        unit: Any = "us" if (times > times.astype("datetime64[s]")).any() else "s"
        return pd.Series(np.datetime_as_string(times, unit, "UTC" if column.dt.tz else "naive"), dtype=object)
    values = column.astype(object).where(column.notna(), "").tolist()
    numbers = float | decimal.Decimal
    return pd.Series(
        [float(cell) if isinstance(cell, numbers) else str(cell) for cell in values], dtype=object
    )
