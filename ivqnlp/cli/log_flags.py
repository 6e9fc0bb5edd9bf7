"""The flags that say how to read a log of time, current and voltage, and messages that name them."""

import contextlib
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from ivqnlp.errors import InputError


def _column(text: str) -> str | int:
    return int(text) if text.isdecimal() else text


COLUMN = {"type": _column, "metavar": "COLUMN", "help": "a name, or a number from 1"}
LOG_FLAGS: dict[str, dict[str, Any]] = {
    "time_column": COLUMN,
    "current_column": COLUMN,
    "voltage_column": COLUMN,
    "time_unit": {"choices": ("ms", "s", "min", "h", "d")},
    "current_unit": {"choices": ("A", "mA", "uA")},
    "voltage_unit": {"choices": ("V", "mV")},
    "discharge_sign": {"choices": ("positive", "negative"), "help": "of a discharge current in the files"},
    "encoding": {"help": "such as cp1250"},
    "decimal": {"choices": (".", ","), "metavar": "MARK", "help": "'.' or ','"},
    "sheet": {"help": "of an xlsx workbook, or a struct of a MATLAB file"},
}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@contextlib.contextmanager
def options_as_flags(names: Iterable[str]) -> Iterator[None]:
    """The library's messages name its keywords, where the user of a command needs the flags."""
    # Only whole words are changed, so that a file's name stays as it is. Everyday words are changed only
    # where they name an option.
    keywords = "|".join(name for name in names if "_" in name or name == "align")
    option = re.compile(rf"(?<![^ (])({keywords})(?=[ ,)\[]|\.(?: |$))|(?<=Set )(decimal|sheet|series)\b")

    def reworded(message: object) -> str:
        return option.sub(lambda found: flag(found[0]), str(message))

    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    except InputError as error:
        raise InputError(reworded(error)) from None
    finally:
        for note in caught:
            warnings.warn(reworded(note.message), note.category, stacklevel=1)
