"""A table as it was read: its names, its cells, and the line that each row came from."""

import dataclasses
import difflib
import math
import re
import unicodedata
import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.errors import DataWarning, InputError
from ivqnlp.io.tables import numerals


@dataclass(frozen=True, eq=False)
class Table:
    """The data rows of a file. Methods count columns and rows from 0.

    Attributes:
        source: The file, as messages name it.
        names: The header's cells, with "" for an unnamed column and for all if there is no header.
        preamble: The lines above the header.
        lines: The line of each row in the file, counted from 1.
        cells: Text, or floats where the file stores numbers as such.
        usual_decimal: The decimal mark of columns that were read as numbers straight from text.
        line_word: What messages call a line of this kind of file.
        stacked: For a header of several rows, all that stands above each column.
    """

    source: str
    names: tuple[str, ...]
    preamble: tuple[str, ...]
    lines: Ints
    cells: pd.DataFrame
    separator: str
    decimal: str | None = None
    usual_decimal: str | None = dataclasses.field(default=None, kw_only=True)
    line_word: str = dataclasses.field(default="line", kw_only=True)
    stacked: tuple[str, ...] = dataclasses.field(default=(), kw_only=True)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def has_header(self) -> bool:
        return any(self.names)

    def label(self, column: int) -> str:
        return f"column {self.names[column]!r}" if self.names[column] else f"column {column + 1}"

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.source}, {self.line_word} {self.lines[row]}: {cause}")

    def warn(self, row: int, note: str) -> None:
        warnings.warn(str(self.error(row, note)), DataWarning, 3)

    def take(self, rows: Any) -> Self:
        """The table of some rows, given by a slice, a mask or their numbers."""
        cells = self.cells.iloc[rows].reset_index(drop=True)
        return dataclasses.replace(self, cells=cells, lines=self.lines[rows])

    def with_cells(self, changed: dict[int, Any]) -> Self:
        """The table with other text in some columns."""
        cells = self.cells.copy(deep=False)
        for column, text in changed.items():
            cells[column] = pd.Series(np.asarray(text, dtype=object), dtype=object)
        return dataclasses.replace(self, cells=cells)

    def find(self, column: str | int) -> int:
        """The column that a user names: by its number from 1, its name, or words that only its name has."""
        if not isinstance(column, str):
            if check.count("column", column) > len(self.names):
                raise InputError(f"{self.source} has no column {column}. It has {self.listing()}.")
            return int(column) - 1
        wanted, names = fold(column), [fold(name) for name in self.names]
        found = (
            [at for at, name in enumerate(self.names) if name == column]
            or [at for at, name in enumerate(names) if name == wanted]
            or [at for at, name in enumerate(names) if bare_name(name) == wanted]
            or [at for at, name in enumerate(names) if has_words(name, wanted)]
            or [at for at, name in enumerate(self.stacked) if has_words(fold(name), wanted)]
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
        if self.cells[column].dtype.kind == "f":
            codes, distinct = pd.factorize(self.cells[column].to_numpy(), use_na_sentinel=False)
            return pd.Series(np.array(list(map(spell, distinct.tolist())), dtype=object)[codes], dtype=object)
        cells = self.cells[column].to_numpy(object)
        try:
            text = np.fromiter(map(str.strip, cells), object, len(cells))
        except TypeError:
            text = np.fromiter(map(spell, cells), object, len(cells))
        return pd.Series(text, dtype=object, copy=False)

    def sample(self, column: int, count: int = 50) -> list[str]:
        """The text of about `count` cells, from all over a column."""
        # An odd stride does not keep to one of two alternating kinds of row.
        return list(map(spell, self.cells[column].iloc[:: len(self) // count | 1]))

    def is_numeric(self, column: int) -> bool:
        """Whether most of the filled cells of a column, in a sample, are numbers."""
        filled = [cell for cell in self.sample(column) if cell.lower() not in numerals.MISSING]
        return 2 * sum(map(numerals.is_number, filled)) > len(filled)

    def numbers(self, column: int, *, allow_missing: bool = False) -> Floats:
        """A column as floats. An empty cell, "-" or "N/A" is an error, or NaN with `allow_missing`."""
        if self.cells[column].dtype.kind == "f":
            values = self.cells[column].to_numpy(float, copy=True)
            if allow_missing or not np.isnan(values).any():
                return values
        cells, stored = self._text_and_numbers(column)
        values = numerals.to_floats(cells, self.decimal or self._decimal_mark(cells))
        values = np.where(np.isnan(stored), values, stored)
        unread = np.flatnonzero(np.isnan(values))
        for row, cell in zip(unread.tolist(), cells.to_numpy()[unread], strict=True):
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

    def _text_and_numbers(self, column: int) -> tuple["pd.Series[str]", Floats]:
        """The cells that are text, with "" for the others; and those stored as numbers, with NaN."""
        cells = self.cells[column]
        if cells.dtype.kind == "f":
            return pd.Series([""] * len(cells), dtype=object), cells.to_numpy(float)
        if pd.api.types.infer_dtype(cells, skipna=False) == "string":
            return self.text(column), np.full(len(cells), np.nan)
        stored = np.array([cell if isinstance(cell, float) else np.nan for cell in cells.tolist()])
        return self.text(column).mask(~np.isnan(stored), ""), stored

    def _decimal_mark(self, cells: "pd.Series[str]") -> str:
        if mark := numerals.proven_decimal(cells):
            return mark
        if not numerals.has_marks(cells):
            return "."
        doubtful = cells.str.fullmatch(r"\D*\d+[.,]\d{3}\D*").to_numpy()
        if not doubtful.any():
            return "."
        others = (self._text_and_numbers(at)[0] for at in self.cells if self.is_numeric(at))
        if len(marks := set(filter(None, [self.usual_decimal, *map(numerals.proven_decimal, others)]))) == 1:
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


def has_words(name: str, words: str) -> bool:
    """Whether whole `words` stand in `name`. Both are folded."""
    return bool(words and re.search(rf"(?<![^\W_]){re.escape(words)}(?![^\W_])", name))


def spell(cell: Any) -> str:
    """A cell as text."""
    if isinstance(cell, float):
        return "" if math.isnan(cell) else str(cell).removesuffix(".0")
    return str(cell).strip()
