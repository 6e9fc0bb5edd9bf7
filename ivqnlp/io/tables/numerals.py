"""Numbers as people write them: decimal commas, thousands marks, currency signs."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ivqnlp._support.arrays import Floats

MISSING = frozenset(
    ("", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "n/e", "#n/a", "nan", "nat", "null", "none", "\\n")
) | {"unavailable", "unknown"}

_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "})
_SIGNS |= {wide: chr(wide - 0xFEE0) for wide in range(0xFF0B, 0xFF1A)}  # full-width signs and digits
_CURRENCY = re.compile(r"\s*[€$£¥₹]\s*")
_NEGATIVE = re.compile(r"^\(([\d.,' ]+)\)$|^([\d.,' ]+)-$")  # as accountants write it


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    # One mark groups all digits, so that the comma in "1 200,000" can only be decimal.
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?P<mark>[{group}' ])(?:\d{{2,3}}(?P=mark))*\d{{3}})"
    return re.compile(
        rf"[-+]?(?:(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?|inf(?:inity)?)", re.I | re.A
    )


GRAMMAR = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def tidy(cell: str) -> str:
    """A cell without currency sign, and with plain signs and spaces."""
    bare = _CURRENCY.sub("", cell.translate(_SIGNS)).removeprefix("'")
    return _NEGATIVE.sub(r"-\1\2", bare)


def is_number(cell: str) -> bool:
    bare = tidy(cell)
    return any(grammar.fullmatch(bare) for grammar in GRAMMAR.values())


def has_marks(cells: "pd.Series[str]") -> bool:
    joined = "".join(cells.tolist())
    return "." in joined or "," in joined


def proven_decimal(cells: "pd.Series[str]") -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in _distinct(cells):
        if "." in cell or "," in cell:
            bare = tidy(cell)
            marks = [mark for mark, grammar in GRAMMAR.items() if grammar.fullmatch(bare)]
            if len(marks) == 1:
                return marks[0]
    return None


def to_floats(cells: "pd.Series[str]", decimal: str) -> Floats:
    """The cells as numbers, with NaN for all that are none."""
    if (values := _plain_floats(cells, decimal)) is not None:
        return values
    codes, spellings = pd.factorize(cells)
    grammar = GRAMMAR[decimal]
    plain = str.maketrans({"'": None, " ": None, ".": None, ",": None} | {decimal: "."})

    def value(cell: str) -> float:
        if grammar.fullmatch(cell) or grammar.fullmatch(cell := tidy(cell)):
            return float(cell.translate(plain))
        return np.nan

    return np.array([value(cell) for cell in spellings.tolist()], dtype=float)[codes]


def _distinct(cells: "pd.Series[str]") -> Iterator[str]:
    """The first cells mostly settle a question, and finding all distinct ones takes time."""
    yield from cells.iloc[:100]
    yield from cells.iloc[100:].unique()


def _plain_floats(cells: "pd.Series[str]", decimal: str) -> Floats | None:
    """Cells that are empty or hold only digits, signs and the decimal mark need no grammar."""
    text = cells.tolist()
    joined = "\n".join(text)
    if joined.encode().translate(None, f"0123456789+-eE\n{decimal}".encode()):
        return None
    if decimal != ".":
        text = joined.replace(decimal, ".").split("\n")
    if "" in text:
        text = [cell or "nan" for cell in text]
    try:
        return np.fromiter(map(float, text), float) if len(text) == len(cells) else None
    except ValueError:
        return None
