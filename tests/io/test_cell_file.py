import json
from pathlib import Path

import pytest

from ivqnlp.errors import DataWarning, InputError
from ivqnlp.io.cell_file import read_cell, write_cell
from ivqnlp.model.catalogue import cells

SAMPLE = Path(__file__).with_name("cell_v1.json")
SAMPLE_2 = SAMPLE.with_name("cell_v2.json")


def test_version_1_opens_for_ever():
    cell = read_cell(SAMPLE)
    assert (cell.capacity_ah, cell.min_voltage_v, cell.max_voltage_v) == (10.0, 3.0, 4.2)
    assert (cell.nominal_voltage_v, cell.max_charge_current_a, cell.max_discharge_current_a) == (3.7, 5, 10)
    assert cell.voltage(2.5, 4.0) == pytest.approx(3.4 + 0.06 * 2.5 - 0.01 * 4.0)


def test_a_cell_reads_back_equal(tmp_path):
    write_cell(cells.lg_m50(), tmp_path / "new" / "cell.json", source='Zelle "ä" [\n1,\n2]')
    assert read_cell(tmp_path / "new" / "cell.json") == cells.lg_m50()
    assert json.loads((tmp_path / "new" / "cell.json").read_text())["source"] == 'Zelle "ä" [\n1,\n2]'


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_by_an_editor(tmp_path, encoding):
    (tmp_path / "cell.json").write_text(SAMPLE.read_text(), encoding=encoding, newline="\r\n")
    assert read_cell(tmp_path / "cell.json") == read_cell(SAMPLE)


def edited(tmp_path, old, new):
    assert old in SAMPLE.read_text()
    (tmp_path / "cell.json").write_text(SAMPLE.read_text().replace(old, new))
    return tmp_path / "cell.json"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 3', "version 3.*Upgrade"),
        ('"version": 1,', "", "version"),
        ("ivqnlp-cell", "other", "not a cell file"),
        ('"capacity_ah"', '"capacity"', "Did you mean 'capacity_ah'"),
        ('"capacity_ah": 10.0,', "", "lacks the key 'capacity_ah'"),
        ('"capacity_ah": 10.0', '"capacity_ah": NaN', "capacity_ah is nan"),
        ('"capacity_ah": 10.0,', '"capacity_ah": 10.0, "capacity_ah": 9,', "twice"),
        ('"capacity_ah": 10.0,', '"capacity_ah": 10.0', "line 6"),
        ("[3.5, 3.3]", "[3.5]", "lists of numbers"),
        ("[3.5, 3.3],", "", "shape"),
        ("[3.5, 3.3]", "[3.5, null]", "NaN"),
        ("[3, 1]", "[3]", "degrees"),
        ("[3, 1]", "[5, 1]", "degrees"),
        ("[-10.0, -10.0, 10.0, 10.0]", "[10.0, 10.0, -10.0, -10.0]", "rising"),
    ],
)
def test_a_damaged_file_is_refused_by_name(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"cell\.json.*{message}"):
        read_cell(edited(tmp_path, old, new))


def test_an_edited_surface_is_checked_for_its_shape(tmp_path):
    with pytest.warns(DataWarning, match="rises with discharge current"):
        read_cell(edited(tmp_path, "[3.5, 3.3]", "[3.3, 3.5]"))


def test_version_2_opens_for_ever():
    cell = read_cell(SAMPLE_2)
    assert (cell.voltage.temperature_c, cell.voltage.measured_c, cell.capacity_ah) == (5, (5, 25), 9.0)
    assert (cell.max_charge_current_a, cell.max_discharge_current_a) == (2.5, 8.0)
    assert cell.voltage(4.5, 4.0) == pytest.approx(3.7 - 0.02 * 4.0)
    warm = cell.at(25)
    assert (warm.capacity_ah, warm.max_charge_current_a, warm.max_discharge_current_a) == (10.0, 5.0, 10.0)
    assert warm.voltage(2.5, 4.0) == pytest.approx(3.4 + 0.06 * 2.5 - 0.01 * 4.0)


@pytest.mark.filterwarnings("ignore:The cell was measured")
def test_a_file_has_the_oldest_version_that_holds_the_cell(tmp_path):
    leaf = cells.nissan_leaf_2013()
    for cell, version in ((leaf, 1), (leaf.at(5).at(25), 1), (leaf.at(5), 2), (cells.lg_m50().at(-3), 2)):
        write_cell(cell, tmp_path / "cell.json")
        assert json.loads((tmp_path / "cell.json").read_text())["version"] == version
        assert read_cell(tmp_path / "cell.json") == cell


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 2', '"version": 1', "no key 'temperature_c'"),
        ('"temperature_c": 25', '"temperature_c": 5', "temperature_c of its own"),
        ('"temperature_c": 25', '"temperature_c": 298', "Celsius"),
        ("[-10, -10, 10, 10]", "[-10, -10, 12, 12]", "cannot be blended"),
        ("[10, 1]", "[10, 100]", r"charge_derating\[1\].*write 1"),
    ],
)
def test_a_damaged_file_of_version_2_is_refused(tmp_path, old, new, message):
    (tmp_path / "cell.json").write_text(SAMPLE_2.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        read_cell(tmp_path / "cell.json")
