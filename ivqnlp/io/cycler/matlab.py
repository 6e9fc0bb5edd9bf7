"""MATLAB files, as a data frame for each struct of samples that they hold."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ivqnlp.errors import InputError
from ivqnlp.io.tables import decoding

_HEADER_BYTES = 128
_COMPRESSED = 15  # The type of a data element that holds a zlib stream.
_FEWEST_COLUMNS = 3
_MOST_MATRIX_COLUMNS = 100
_MOST_NAMED = 12
_AS_STRUCT = "save('log.mat', 'log', '-v7')"


def is_matlab(content: bytes) -> bool:
    return content.startswith(b"MATLAB ")


def matlab_frames(path: Any, content: bytes, sheet: str | None) -> dict[str, pd.DataFrame]:
    """The frames by their place in the file, such as "test.T25.run(2)". `sheet` is part of such a place."""
    frames = dict(_frames("", _variables(path, content)))
    if not frames:
        raise InputError(
            f"{path} holds no vectors of time, current and voltage of one length. If they are in a MATLAB "
            f"table, run log = table2struct(t, 'ToScalar', true); {_AS_STRUCT}."
        )
    if sheet is None:
        return frames
    chosen = {
        place: frame
        for place, frame in frames.items()
        if f".{sheet}." in f".{place}." or f".{sheet}(" in f".{place}"
    }
    if not chosen:
        named = ", ".join(map(repr, list(frames)[:_MOST_NAMED])) + ", ..." * (len(frames) > _MOST_NAMED)
        raise InputError(f"{path} has no struct {sheet!r}. Set sheet to one of {named}, or to a part of one.")
    return chosen


def _variables(path: Any, content: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    if content.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path} is a MATLAB 7.3 (HDF5) file. Save it again with {_AS_STRUCT}.")
    try:
        if _is_too_large(content):
            raise InputError(
                f"{path}, unpacked, is over the limit of {decoding.MAX_FILE_BYTES / 1e6:g} MB. "
                "Save only the part you need."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about objects, which hold no samples that we read.
            variables = loadmat(io.BytesIO(content), simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # A damaged file fails in any of zlib, struct and SciPy.
        raise InputError(f"{path} is not a readable MATLAB file ({error}). Save it again.") from error
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _is_too_large(content: bytes) -> bool:
    """Whether the variables unpack to more than the limit on a file's size."""
    tag = struct.Struct("<II" if content[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">II")
    room, start = decoding.MAX_FILE_BYTES, _HEADER_BYTES
    while room >= 0 and start + tag.size <= len(content):
        kind, size = tag.unpack_from(content, start)
        element = memoryview(content)[start + tag.size : start + tag.size + size]
        room -= len(zlib.decompressobj().decompress(element, room + 1) if kind == _COMPRESSED else element)
        start += tag.size + size
    return room < 0


def _frames(place: str, value: Any) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(value, dict):
        vectors = {name: field for name, field in value.items() if _is_vector(field)}
        lengths = [len(vector) for vector in vectors.values()]
        rows = max((n for n in lengths if lengths.count(n) >= _FEWEST_COLUMNS), default=0)
        if rows:
            yield place, pd.DataFrame({name: v for name, v in vectors.items() if len(v) == rows})
        for name, field in value.items():
            if name not in vectors:
                yield from _frames(f"{place}.{name}".lstrip("."), field)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        for number, item in enumerate(value if isinstance(value, list) else value.flat, start=1):
            yield from _frames(f"{place}({number})", item)
    elif type(value).__name__ == "mat_struct":  # SciPy leaves the structs of some cell arrays as objects.
        yield from _frames(place, vars(value))
    elif isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "fiu":
        matrix = value if len(value) >= value.shape[1] else value.T
        if _FEWEST_COLUMNS <= matrix.shape[1] <= _MOST_MATRIX_COLUMNS:
            yield place, pd.DataFrame(matrix, columns=[""] * matrix.shape[1])


def _is_vector(value: Any) -> bool:
    if not isinstance(value, np.ndarray) or value.ndim != 1 or len(value) < 2:
        return False
    return value.dtype.kind in "fiuU" or isinstance(value[0], str)
