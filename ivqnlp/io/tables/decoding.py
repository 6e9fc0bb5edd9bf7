"""From a path to text: size limit, character encodings and workbooks."""

import codecs
import csv
import datetime
import io
import os
import warnings
import zipfile
from pathlib import Path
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
        with Path(path).expanduser().open("rb") as file:
            _check_size(path, os.fstat(file.fileno()).st_size, limit)
            content = file.read(limit + 1)  # a pipe has no size
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    _check_size(path, len(content), limit)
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
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def workbook_sheets(path: Any, content: bytes) -> dict[str, str]:
    """Each visible sheet of an xlsx file as comma-separated text, with a line for every row."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        _check_size(f"{path}, unpacked,", unpacked, MAX_FILE_BYTES)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which we do not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return {
                sheet.title: _as_csv(sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"
            }
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in any of zipfile, zlib, XML and openpyxl
        raise InputError(f"{path} is not a readable xlsx workbook ({error}). Export it as CSV.") from error


def _as_csv(sheet: Any) -> str:
    sheet.reset_dimensions()  # some writers state them wrongly
    text = io.StringIO()
    rows = sheet.iter_rows(values_only=True)
    csv.writer(text, lineterminator="\n").writerows(map(_cell_text, row) for row in rows)
    return text.getvalue()


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else " ".join(str(value).split())


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _check_size(path: Any, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"{path} is over the limit of {limit / 1e6:g} MB. Export only the part you need.")
