"""Synthetic files in the binary layouts of Neware and BioLogic."""

import struct
import sys
import zipfile

import numpy as np
import pytest

from ivqnlp.errors import InputError
from ivqnlp.io.cycler.reader import read_curves
from ivqnlp.io.tables import decoding
from tests.synthetic_cycler import assert_true_to_the_cell, rate_test

pytestmark = pytest.mark.filterwarnings("error::ivqnlp.errors.DataWarning")

TEST = rate_test()


def nda():
    """Version 29, whose time starts anew in each step, and whose range 10000 counts tenths of a mA."""
    records = (
        struct.pack(
            "<2sIIHBxQii40xHBBBBBxi4x",
            *(b"\x55\0", row.Index + 1, 0, row.step, {"C": 1, "D": 2, "R": 4}[row.state]),
            *(round(1e3 * row.step_s), round(1e4 * row.voltage_v), round(-1e4 * row.current_a)),
            *(2024, 1, 1, 0, 0, 0, 10000),
        )
        for row in TEST.itertuples()
    )
    return b"NEWARE20240101\x1d".ljust(64, b"\0") + b"".join(records)


def mpr(with_current):
    """A cell with a reference electrode. Galvanostatic cycling logs charge in place of current."""
    milliamps = -1e3 * TEST.current_a
    flow = (8, milliamps, "<f4") if with_current else (7, milliamps * 20 / 3600, "<f8")
    columns = [
        (4, TEST.time_s, "<f8"),
        (6, TEST.voltage_v + 0.3, "<f4"),
        (9, 0 * TEST.time_s + 0.3, "<f4"),
        flow,
    ]
    rows = np.rec.fromarrays([values.to_numpy(kind) for _, values, kind in columns])
    data = (
        struct.pack("<IB4H", len(rows), 4, *(key for key, _, _ in columns)).ljust(405, b"\0") + rows.tobytes()
    )
    modules = (
        b"MODULE" + struct.pack("<10s25sII8s", name.ljust(10), name, len(body), 2, b"01/01/24") + body
        for name, body in ((b"VMP Set", b""), (b"VMP data", data))
    )
    return b"BIO-LOGIC MODULAR FILE\x1a".ljust(48) + bytes(4) + b"".join(modules)


@pytest.mark.parametrize(
    ("module", "content"),
    [("NewareNDA", nda()), ("galvani", mpr(True)), ("galvani", mpr(False))],
    ids=["nda", "I", "dq"],
)
def test_a_binary_file_gives_the_cells_curves_whatever_its_name(tmp_path, module, content):
    pytest.importorskip(module)
    (tmp_path / "test.DAT").write_bytes(content)
    assert_true_to_the_cell(read_curves(tmp_path / "test.DAT"))
    (tmp_path / "test.DAT").write_bytes(content[:60])
    with pytest.raises(InputError, match=r"cannot read.*export it"):
        read_curves(tmp_path / "test.DAT")


def test_without_the_reader_the_error_names_the_format_and_both_mends(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "NewareNDA", None)
    with zipfile.ZipFile(tmp_path / "test.ndax", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.ndc", bytes(200_000))
    with pytest.raises(InputError, match=r"Neware ndax.*ivqnlp\[cyclers\].*BTSDA"):
        read_curves(tmp_path / "test.ndax")
    monkeypatch.setattr(decoding, "MAX_FILE_BYTES", 100_000)
    with pytest.raises(InputError, match="unpacked, is over the limit"):
        read_curves(tmp_path / "test.ndax")
