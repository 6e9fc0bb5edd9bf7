"""Neware's and BioLogic's binary files, through the readers of the `cyclers` extra."""

import importlib
import io
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ivqnlp.errors import InputError
from ivqnlp.io.tables import decoding

_FROM_BTSDA = "export it from BTSDA as xlsx or CSV"


class _Format(NamedTuple):
    name: str
    module: str
    export: str  # how to do without the module
    read: Callable[[Any, bytes], pd.DataFrame]


def binary_frame(path: Any, content: bytes) -> pd.DataFrame | None:
    """The samples, with units in their names, or None if the file is of neither maker."""
    kind = _format(path, content)
    if kind is None:
        return None
    try:
        module = importlib.import_module(kind.module)
    except ImportError:
        raise InputError(
            f'{path} is {kind.name}. Install its reader with `pip install "ivqnlp[cyclers]"`, '
            f"or {kind.export}."
        ) from None
    try:
        return kind.read(module, content)
    except Exception as error:  # A damaged file, or a version that is too new, fails in many ways.
        raise InputError(
            f"{path} is {kind.name} that {kind.module} cannot read ({error!r}). Instead, {kind.export}."
        ) from error


def _format(path: Any, content: bytes) -> _Format | None:
    if content.startswith(b"BIO-LOGIC MODULAR FILE"):
        return _Format("a BioLogic mpr file", "galvani.BioLogic", "export it from EC-Lab as text", _biologic)
    if content.startswith(b"NEWARE") and b"\0" in content[:1024]:
        return _Format("a Neware nda file", "NewareNDA", _FROM_BTSDA, _neware)
    if is_ndax(path, content):
        return _Format("a Neware ndax file", "NewareNDA", _FROM_BTSDA, _neware)
    return None


def is_ndax(path: Any, content: bytes) -> bool:
    if not content.startswith(b"PK"):
        return False
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            sizes = {member.filename: member.file_size for member in archive.infolist()}
    except zipfile.BadZipFile:
        return str(path).lower().endswith(".ndax")
    if "data.ndc" in sizes and sum(sizes.values()) > decoding.MAX_FILE_BYTES:
        raise InputError(
            f"{path}, unpacked, is over the limit of {decoding.MAX_FILE_BYTES / 1e6:g} MB. "
            "Export only the part you need."
        )
    return "data.ndc" in sizes


def _neware(module: Any, content: bytes) -> pd.DataFrame:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        # The reader tells the two formats apart by the suffix.
        copy = Path(folder, "test.ndax" if content.startswith(b"PK") else "test.nda")
        copy.write_bytes(content)
        records = module.read(str(copy), software_cycle_number=False, log_level="CRITICAL")
    # In most versions the time starts anew in each step, which the count of charge allows for.
    names = {
        "Time": "Time (s)",
        "Current(mA)": "Current (mA)",
        "Voltage": "Voltage (V)",
        "T1": "Temperature (°C)",
    }
    return records[[name for name in names if name in records]].astype(float).rename(columns=names)


def _biologic(module: Any, content: bytes) -> pd.DataFrame:
    frame = pd.DataFrame(module.MPRfile(io.BytesIO(content)).data).astype(float)
    if not {"I/mA", "<I>/mA"} & set(frame) and "dq/mA.h" in frame:
        # Galvanostatic cycling stores only the charge of each interval, which gives the mean current.
        hours = frame["time/s"].diff() / 3600.0
        frame["<I>/mA"] = (frame["dq/mA.h"] / hours.where(hours > 0.0)).ffill().fillna(0.0)
    if "Ece/V" in frame and "Ewe/V" in frame:  # With a reference electrode, neither is the cell's voltage.
        frame["Ewe-Ece/V"] = frame["Ewe/V"] - frame["Ece/V"]
    return frame
