"""Cell files: a cell's limits and spline as versioned JSON."""

import json
import os
import re

from ivqnlp._support import validation as check
from ivqnlp.errors import InputError
from ivqnlp.io.atomic import atomic_path
from ivqnlp.io.tables import decoding
from ivqnlp.model.cell import Cell
from ivqnlp.model.cell_record import cell_from_record, cell_to_record

_MAX_BYTES = 5_000_000
_NUMBER_LIST = re.compile(r"\[\n([-+.,\de\s]*)\]")


def read_cell(path: str | os.PathLike[str]) -> Cell:
    """Read a cell file, as `write_cell` or `ivqnlp fit` writes it."""
    text = decoding.decode(path, decoding.read_bytes(path, _MAX_BYTES))
    try:
        return cell_from_record(json.loads(text, object_pairs_hook=_without_repeats))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: not valid JSON ({error.msg}). `ivqnlp fit` writes a cell file."
        ) from None
    except (ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None


@check.strict_keywords
def write_cell(cell: Cell, path: str | os.PathLike[str], *, source: str = "") -> None:
    """Write a cell file that reads back to an equal cell. `source` is free text on where it comes from."""
    record = cell_to_record(check.instance("cell", cell, Cell), check.instance("source", source, str))
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be text or a Path, not a {type(path).__name__}.")
    text = _NUMBER_LIST.sub(lambda row: f"[{' '.join(row[1].split())}]", json.dumps(record, indent=2))
    with atomic_path(path) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8")


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    record: dict[str, object] = {}
    for key, value in pairs:
        if key in record:
            raise InputError(f"The key {key!r} appears twice. Remove one.")
        record[key] = value
    return record
