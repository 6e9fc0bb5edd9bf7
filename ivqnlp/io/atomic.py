"""Writing a file whole or not at all."""

import contextlib
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ivqnlp.errors import InputError


@contextlib.contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, and move it to `path` if the block succeeds."""
    path = _expanded(path)
    target = Path(os.path.realpath(path))  # through a link, not over it
    _require_ordinary(path)
    temporary = target.with_name(f".{secrets.token_hex(6)}.partial{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def check_output_folder(path: str | os.PathLike[str], *names: str) -> Path:
    """Prove, before any long work and without creating it, that a folder can take the files `names`."""
    folder = _expanded(path)
    for name in names:
        _require_ordinary(folder / name)
    existing = next(place for place in (folder, *folder.absolute().parents) if os.path.lexists(place))
    if not existing.is_dir():
        raise InputError(f"Cannot write to {folder}: {existing} is not a folder. Name a folder.")
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Name another folder.") from error
    return folder


def _expanded(path: str | os.PathLike[str]) -> Path:
    """The path with ~ as the home folder, as the readers take it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A path must be text or a Path, not a {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def _require_ordinary(path: str | os.PathLike[str]) -> None:
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"Cannot write {path}: it exists and is not an ordinary file. Choose another place.")
