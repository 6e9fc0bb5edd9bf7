"""The table in a JSON file: a list of records, or of rows, or a list for each column, at any depth."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ivqnlp._support import validation as check
from ivqnlp.errors import InputError
from ivqnlp.io.tables.dialect import is_stamp, is_value
from ivqnlp.io.tables.numerals import is_number
from ivqnlp.io.tables.table import Table

Record = dict[str, Any]
Part = tuple[Record, list[Record]]  # the fields around a list, and its records

# A header such as "[s],[V]" also begins with a bracket.
_JSON = re.compile(r'\s*(?:(?://|```).*\n\s*)*(?:\[\s*)*(?:\{\s*["}]|\[\s*\[|\[\s*\]\s*$)')
_UNIX_TIME_FROM = 5e8


def is_json(text: str) -> bool:
    return bool(_JSON.match(text))


def parse_json(source: str, text: str, sheet: str | None) -> Table:
    """`sheet` is the path of keys to a list, where the file has several."""
    lists: dict[str, list[Part]] = defaultdict(list)
    try:
        for path, part in _lists(_load(source, text), "", {}):
            lists[path].append(part)
    except RecursionError:
        raise InputError(f"{source} is nested too deeply. Give a list of records.") from None
    parts = lists[_choose(source, lists, sheet)]
    around = parts[0][0]
    same = {key: value for key, value in around.items() if all(part[0].get(key) == value for part in parts)}
    # A number or a date that holds for the whole file describes it, and is no column of values or times.
    titles = {key for key, value in same.items() if is_value(str(value))}
    records = [
        record | {key: value for key, value in fields.items() if key not in titles and key not in record}
        for fields, inner in parts
        for record in inner
    ]
    names = list(dict.fromkeys(key for record in records for key in record))
    cells = {at: [_cell(record.get(name)) for record in records] for at, name in enumerate(names)}
    return Table(
        source,
        tuple("" if name.startswith("\0") else name for name in names),
        tuple(f"{key}: {value}" for key, value in same.items()),
        np.arange(1, len(records) + 1),
        pd.DataFrame(cells, dtype=object),
        ",",
        line_word="record",
    )


def _load(source: str, text: str) -> Any:
    """One document, or a list of those that follow each other, as in JSON Lines."""
    decoder, documents, at = json.JSONDecoder(), [], 0
    filled = re.compile(r"\S")
    try:
        while begins := filled.search(text, at):
            document, at = decoder.raw_decode(text, begins.start())
            documents.append(document)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: not valid JSON ({error.msg}). Mend it.") from None
    except ValueError as error:
        raise InputError(f"{source} is not valid JSON ({error}). Mend it.") from None
    return documents[0] if len(documents) == 1 else documents


def _lists(node: Any, path: str, around: Record) -> Iterator[tuple[str, Part]]:
    """Everything below `node` that can be a table, with the keys that lead to it."""
    if isinstance(node, dict):
        around = around | {key: value for key, value in node.items() if _is_plain(value)}
        columns = {key: value for key, value in node.items() if _is_plain_list(value)}
        if len(columns) > 1 and len(set(map(len, columns.values()))) == 1:
            rows = zip(*columns.values(), strict=True)
            yield path, (around, [dict(zip(columns, row, strict=True)) for row in rows])
        for key, value in node.items():
            if not _is_plain(value):
                yield from _lists(value, f"{path}.{key}".lstrip("."), around)
    elif isinstance(node, list) and node:
        if all(map(_is_plain_list, node)):
            yield path, (around, [{f"\0{at}": cell for at, cell in enumerate(row)} for row in node])
            return
        if any(isinstance(item, dict) for item in node):
            # An item that is no record stays as an empty one, so that it is not lost unseen.
            yield path, (around, [_flat(item) if isinstance(item, dict) else {} for item in node])
        for item in node:
            yield from _lists(item, path, around)


def _choose(source: str, lists: dict[str, list[Part]], sheet: str | None) -> str:
    if sheet is not None:
        check.reject_unknown(source, [sheet], lists, "list")
        return sheet
    filled = [path for path, parts in lists.items() if any(any(records) for _, records in parts)]
    # Records that hold only a date and a list, such as days with their hours, are no table themselves.
    filled = [path for path in filled if any(map(_has_number, lists[path]))] or filled
    timed = [path for path in filled if any(map(_is_time, lists[path][0][1][0].values()))] or filled
    # A list that only wraps another is not a rival to it.
    timed = [path for path in timed if not any(_is_below(other, path) for other in timed)]
    if not timed:
        raise InputError(f"{source} is JSON with no list of records. Give a record for each time.")
    if len(timed) > 1:
        raise InputError(f"{source} has the lists {', '.join(map(repr, timed[:30]))}. Set sheet to one.")
    return timed[0]


def _has_number(part: Part) -> bool:
    return any(is_number(str(value)) for record in part[1] for value in record.values())


def _is_below(path: str, other: str) -> bool:
    return path != other and (not other or path.startswith(f"{other}."))


def _is_time(value: Any) -> bool:
    return is_stamp(value) if isinstance(value, str) else isinstance(value, int) and value > _UNIX_TIME_FROM


def _is_plain(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _is_plain_list(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(map(_is_plain, value))


def _flat(record: Record, prefix: str = "") -> Record:
    flat = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat.update(_flat(value, f"{prefix}{key}."))
        elif _is_plain(value):
            flat[prefix + key] = value
    return flat


def _cell(value: Any) -> str | float:
    return value if isinstance(value, float) else "" if value is None else str(value)
