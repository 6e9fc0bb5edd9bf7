"""Which source files a kernel is compiled from, and whether they are still the ones that Python loaded."""

import functools
import hashlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

PACKAGE = "ivqnlp"
_ROOT = Path(__file__).parents[2]
# A regular expression, because parsing the sources would add tens of milliseconds to every start.
_IMPORT = re.compile(r"^[ \t]*(?:from +([\w.]+) +)?import +(\([^)]*\)|(?:.*\\\n)*.*)", re.MULTILINE)

Stamp = tuple[int, int, int]


def _stamp(path: str | Path) -> Stamp:
    status = os.stat(path)
    return status.st_mtime_ns, status.st_size, status.st_ino


def _find_sources(folder: str, package: str) -> Iterator[tuple[str, tuple[str, Stamp]]]:
    for entry in os.scandir(folder):
        if entry.name.endswith(".py"):
            module = package if entry.name == "__init__.py" else f"{package}.{entry.name[:-3]}"
            yield module, (entry.path, _stamp(entry.path))
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from _find_sources(entry.path, f"{package}.{entry.name}")


try:
    # Taken before any module with a kernel is imported, so that a later upgrade shows as a changed stamp.
    _AT_IMPORT = dict(_find_sources(str(_ROOT / PACKAGE), PACKAGE))
except OSError:
    _AT_IMPORT = {}


def source_digest(module: str) -> str | None:
    """A hash of a module's source and that of all our modules that it imports, however indirectly.

    None if a source is missing or has changed since the import, as nothing then says what code is running.
    """
    try:
        modules = dependencies(module)
        digest = hashlib.sha256("\0".join(map(_text, modules)).encode()).hexdigest()
        unchanged = all(_stamp(path) == stamp for path, stamp in map(_AT_IMPORT.__getitem__, modules))
    except (OSError, KeyError, UnicodeError):
        return None
    return digest if unchanged else None


def dependencies(module: str) -> list[str]:
    found = [module]
    for name in found:
        found += [imported for imported in _imports(name) if imported not in found]
    return found


@functools.cache
def _text(module: str) -> str:
    return Path(_AT_IMPORT[module][0]).read_text("utf-8")


@functools.cache
def _imports(module: str) -> list[str]:
    is_package = _AT_IMPORT[module][0].endswith("__init__.py")
    found = []
    for origin, names in _IMPORT.findall(_text(module)):
        if dots := len(origin) - len(origin.lstrip(".")):
            anchor = module.rsplit(".", dots - is_package)[0]
            origin = f"{anchor}.{origin[dots:]}".rstrip(".")
        if origin and origin.partition(".")[0] != PACKAGE:
            continue
        for name in re.findall(r"[\w.*]+", re.sub(r"#.*|\bas +\w+", "", names)):
            full_name = f"{origin}.{name}".lstrip(".")
            found.append(full_name if full_name in _AT_IMPORT else origin)
    return [name for name in dict.fromkeys(found) if name in _AT_IMPORT]
