"""The one reader of tables: CSV in its many dialects, xlsx, JSON and Parquet, compressed or not."""

import dataclasses
import os
import warnings
from collections.abc import Callable

from ivqnlp._support import validation as check
from ivqnlp.errors import DataWarning
from ivqnlp.io.tables import decoding, numerals, packing, parquet, records
from ivqnlp.io.tables.delimited import parse_delimited
from ivqnlp.io.tables.dialect import SEPARATORS
from ivqnlp.io.tables.table import Table, bare_name, fold
from ivqnlp.io.tables.workbook import parse_workbook

__all__ = ["Table", "bare_name", "fold", "read_table"]


def read_table(
    path: str | os.PathLike[str],
    parse_text: Callable[[str, str, str | None, str | None], Table] = parse_delimited,
    /,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Read the table in a file. What is not given is found from the content.

    `sheet` chooses a sheet of a workbook, a file of a zip, or a list of a JSON file.
    `parse_text` is for callers that know text formats which are not plain tables.
    """
    if separator is not None:
        check.choice("separator", separator, SEPARATORS)
    if decimal is not None:
        check.choice("decimal", decimal, numerals.GRAMMAR)
    for name, value in (("encoding", encoding), ("sheet", sheet)):
        if value is not None:
            check.instance(name, value, str)
    source = str(path)
    content, sheet = packing.unpack(source, decoding.read_bytes(path), sheet)
    if decoding.is_workbook(content):
        table, sheet = parse_workbook(source, content, sheet, decimal), None
    elif parquet.is_parquet(content):
        table = parquet.parse_parquet(source, content)
    elif records.is_json(text := decoding.decode(source, content, encoding)):
        table, sheet = records.parse_json(source, text, sheet), None
    else:
        table = parse_text(source, text, separator, decimal)
    if sheet is not None:
        warnings.warn(f"{source} has only one table, so sheet {sheet!r} was not used.", DataWarning, 2)
    return dataclasses.replace(table, decimal=decimal)
