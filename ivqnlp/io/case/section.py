"""The tables of a TOML file, with messages that say where a mistake is."""

import contextlib
import re
import tomllib
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from inspect import signature
from pathlib import Path
from typing import Any, TypeVar

from ivqnlp._support import validation as check
from ivqnlp.errors import InputError
from ivqnlp.io.tables import decoding

Built = TypeVar("Built")

MAX_TOML_BYTES = 20_000_000


class _PlacedError(InputError):
    """An error that already names its table."""


@dataclass(frozen=True)
class Section:
    """One table of the file at `path`. The top level has an empty `name`."""

    path: Path
    name: str
    values: dict[str, Any]

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def __getitem__(self, key: str) -> Any:
        if key not in self.values:
            raise self.error(f"{key} is missing. Add it.")
        return self.values[key]

    def get(self, key: str, default: Any = None) -> Any:
        return self.values.get(key, default)

    def pick(self, keys: Collection[str]) -> dict[str, Any]:
        return {key: value for key, value in self.values.items() if key in keys}

    def error(self, cause: str) -> InputError:
        return _PlacedError(f"{self.path}, [{self.name}]: {cause}" if self.name else f"{self.path}: {cause}")

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Name this table in any InputError."""
        try:
            yield
        except _PlacedError:
            raise
        except (InputError, OverflowError) as error:  # TOML's whole numbers can outgrow a float
            raise self.error(str(error)) from None

    def allow(self, keys: Collection[str]) -> "Section":
        if self.name and "initial_soc" in self:
            raise self.error("initial_soc belongs at the top of the file, above the first table.")
        with self.blamed():
            check.reject_unknown("the table" if self.name else "the file", self.values, keys, "key")
        return self

    def table(self, key: str, *, required: bool = False) -> "Section":
        name = f"{self.name}.{key}".lstrip(".")
        if required and key not in self:
            raise self.error(f"the table [{name}] is missing. Add it.")
        if not isinstance(self.get(key, {}), dict):
            raise self.error(f"{key} must be one table. Put its keys under a line [{name}].")
        return Section(self.path, name, self.get(key, {}))

    def file(self) -> Path:
        """The key `file`, as a path from the folder of this file."""
        with self.blamed():
            name = check.instance("file", self["file"], str)
        if re.search(r"[\x00-\x1f]", name):
            raise self.error(f"file is {name!r}: a backslash became an escape. Use / or single quotes.")
        path = self.path.parent / Path(name).expanduser()
        return path if path.exists() else self.path.parent / Path(name.replace("\\", "/")).expanduser()

    def build(self, make: Callable[..., Built], *, beside: Collection[str] = (), **given: Any) -> Built:
        """Call `make` with this table's keys, but for those `beside` it, and with `given`."""
        parameters = {name: p for name, p in signature(make).parameters.items() if not name.startswith("_")}
        own = [name for name in parameters if name not in given]
        self.allow([*own, *beside])
        required = {name: self[name] for name in own if parameters[name].default is parameters[name].empty}
        with self.blamed():
            return make(**(required | self.pick(own)), **given)


def read_toml(path: Any) -> Section:
    text = decoding.decode(path, decoding.read_bytes(path, MAX_TOML_BYTES))
    try:
        return Section(Path(path).expanduser(), "", tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:80] if place else ""
        shown = f" The line is {line!r}.{_typing_hint(line)}" if line else ""
        raise InputError(f"{path} is not valid TOML: {error}.{shown}") from None


def _typing_hint(line: str) -> str:
    hints = {
        r"^```": " Remove the lines of backticks around the text.",
        r"\\": " Write paths with / or in single quotes.",
        r"[“”‘’]": " Use straight quotes.",
        r"\xa0": " Replace its no-break space with an ordinary one.",
        r"= *-?\d+,\d": " Write numbers with a decimal point.",
        r"= *(True|False|TRUE|FALSE)": " Write true and false in lower case.",
        r"= *\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?!:)": " Put the time in quotes, or add its seconds.",
        r"= *[A-Za-z]": " Put text in quotes.",
    }
    return next((hint for pattern, hint in hints.items() if re.search(pattern, line)), "")
