"""From a path to text: the size limit and character encodings."""

import codecs
import os
from typing import Any

from ivqnlp.errors import InputError

MAX_FILE_BYTES = 200_000_000

_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_bytes(path: Any, limit: int = MAX_FILE_BYTES) -> bytes:
    """The content of a file of at most `limit` bytes."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A path must be text or a Path, not a {type(path).__name__}.")
    try:
        with open(os.path.expanduser(path), "rb") as file:
            check_size(path, os.fstat(file.fileno()).st_size, limit)
            content = file.read(limit + 1)  # a pipe has no size
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    check_size(path, len(content), limit)
    return content


def decode(path: Any, content: bytes, encoding: str | None = None) -> str:
    """Text with "\\n" for every line end. What is neither marked nor Unicode is taken as Windows-1252."""
    known = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    known = known or encoding or _unmarked_utf16(content[:4096])
    try:
        text = content.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"encoding is {encoding!r}. Name one such as 'utf-8' or 'cp1250'.") from None
    except UnicodeError as error:
        if known:
            raise InputError(f"{path} is not valid {known} ({error}). Save it again as UTF-8.") from None
        text = content.decode("cp1252", errors="replace")
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Export it as CSV or xlsx.")
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def check_size(path: Any, size: int, limit: int | None = None) -> None:
    limit = limit or MAX_FILE_BYTES
    if size > limit:
        raise InputError(f"{path} is over the limit of {limit / 1e6:g} MB. Export only the part you need.")
