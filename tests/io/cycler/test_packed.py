"""A compressed log reads as the file inside it does."""

import zipfile

import pandas as pd
import pytest
from scipy.io import savemat

import ivqnlp as iv
from ivqnlp.io.tables.packing import pack
from tests.synthetic_cycler import assert_true_to_the_cell, rate_test

pytestmark = pytest.mark.filterwarnings("error::ivqnlp.errors.DataWarning")

LOG = rate_test()[["time_s", "current_a", "voltage_v"]]


def write_workbook(path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"cycle": [1, 2]}).to_excel(book, sheet_name="summary")
        LOG.to_excel(book, sheet_name="record", index=False)


WRITERS = {
    "log.csv": lambda path: LOG.to_csv(path, index=False),
    "log.mat": lambda path: savemat(path, {"log": {name: LOG[name].to_numpy() for name in LOG}}),
    "log.xlsx": write_workbook,
}


@pytest.mark.parametrize("suffix", [".gz", ".zip", ".xz"])
@pytest.mark.parametrize("name", WRITERS)
def test_a_packed_log(tmp_path, name, suffix):
    WRITERS[name](tmp_path / name)
    packed = tmp_path / (name + suffix)
    packed.write_bytes(pack(packed, (tmp_path / name).read_bytes()))
    assert_true_to_the_cell(iv.read_curves(packed))


@pytest.mark.parametrize("name", WRITERS)
def test_sheet_chooses_among_the_files_of_a_zip(tmp_path, name):
    WRITERS[name](tmp_path / name)
    with zipfile.ZipFile(tmp_path / "test.zip", "w") as archive:
        archive.write(tmp_path / name, name)
        archive.writestr("notes.txt", "A synthetic test.")
    with pytest.raises(iv.InputError, match=r"'notes\.txt'.*Set sheet"):
        iv.read_curves(tmp_path / "test.zip")
    assert_true_to_the_cell(iv.read_curves(tmp_path / "test.zip", sheet=name))


def test_a_parquet_log(tmp_path):
    pytest.importorskip("pyarrow")
    LOG.to_parquet(tmp_path / "log.parquet")
    assert_true_to_the_cell(iv.read_curves(tmp_path / "log.parquet"))
