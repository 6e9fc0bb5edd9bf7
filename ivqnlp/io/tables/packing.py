"""Compressed files: gzip, bzip2, xz and zip."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from pathlib import Path, PurePosixPath
from typing import Any

from ivqnlp.errors import InputError
from ivqnlp.io.tables import decoding

_STREAMS: dict[str, tuple[bytes, Any]] = {
    ".gz": (rb"\x1f\x8b", gzip),
    ".bz2": (rb"BZh\d1AY", bz2),
    ".xz": (rb"\xfd7zXZ", lzma),
}
_MOST_LAYERS = 3  # some portals put a zip in a zip, and an archive can hold itself


def unpack(source: str, content: bytes, member: str | None = None) -> tuple[bytes, str | None]:
    """What a compressed file holds, or `content` itself; and what is left of `member` to choose by."""
    for _ in range(_MOST_LAYERS + 1):
        stream = next((module for mark, module in _STREAMS.values() if re.match(mark, content)), None)
        if stream is None and not _is_archive(content):
            return content, member
        try:
            if stream is None:
                archive = zipfile.ZipFile(io.BytesIO(content))
                name, member = _choose(source, archive, member)
            with archive.open(name) if stream is None else stream.open(io.BytesIO(content)) as file:
                content = file.read(decoding.MAX_FILE_BYTES + 1)  # a stated size may be false
        except InputError:
            raise
        except Exception as error:  # each format fails in its own way
            raise InputError(f"{source} cannot be unpacked ({error}). Get it again, or unpack it.") from error
        decoding.check_size(f"{source}, unpacked,", len(content))
    raise InputError(f"{source} is packed more than {_MOST_LAYERS} times over. Unpack it.")


def pack(path: Path, content: bytes) -> bytes:
    """`content`, compressed if the name of `path` asks for it."""
    suffix = path.suffix.lower()
    if suffix == ".zip":
        with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(path.stem, content)
        return packed.getvalue()
    return bytes(_STREAMS[suffix][1].compress(content)) if suffix in _STREAMS else content


def _is_archive(content: bytes) -> bool:
    """Whether it is a zip, and not one of the office formats that are built on zip."""
    if not content.startswith(b"PK") or not zipfile.is_zipfile(io.BytesIO(content)):
        return False
    try:
        names = zipfile.ZipFile(io.BytesIO(content)).namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return True  # unpacking says what is wrong
    return not {"[Content_Types].xml", "mimetype"} & set(names)


def _choose(source: str, archive: zipfile.ZipFile, member: str | None) -> tuple[str, str | None]:
    names = [
        name
        for name in archive.namelist()
        if not name.endswith("/") and not PurePosixPath(name).name.startswith(".")  # as macOS adds them
    ]
    if not names:
        raise InputError(f"{source} is an empty zip.")
    for name in names:
        if member and f"{member}/".startswith(f"{name}/"):
            return name, member[len(name) + 1 :] or None  # what follows chooses within that file
    if len(names) == 1:
        return names[0], member
    listing = ", ".join(map(repr, names[:30]))
    raise InputError(f"{source} holds the files {listing}. Set sheet to one, or to 'outer.zip/inner.csv'.")
