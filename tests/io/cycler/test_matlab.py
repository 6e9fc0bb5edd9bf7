"""MATLAB files in the layouts that public cell data has."""

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from ivqnlp.errors import DataWarning, InputError
from ivqnlp.io.cycler.reader import read_curves
from ivqnlp.io.tables import decoding
from tests.synthetic_cycler import assert_true_to_the_cell, rate_test

pytestmark = pytest.mark.filterwarnings("error::ivqnlp.errors.DataWarning")

TEST = rate_test()
RUN = {
    "Time": TEST.time_s.to_numpy(),
    "Current": -TEST.current_a.to_numpy(),
    "Voltage": TEST.voltage_v.to_numpy(),
}
UNITS = {"time_unit": "s", "current_unit": "A", "voltage_unit": "V"}
TWICE = (2.5, -2.5, 10.0, -2.5) * 2


@pytest.fixture
def saved(tmp_path):
    def save(variables, **options):
        savemat(tmp_path / "test.mat", variables, **options)
        return tmp_path / "test.mat"

    return save


@pytest.mark.parametrize("options", [{}, {"do_compression": True, "oned_as": "column"}])
@pytest.mark.parametrize(
    "variables",
    [RUN, {"meas": RUN | {"name": "cell 1", "limits": [2.5, 4.2]}}, {"a": {"b": {"c": RUN}}}],
    ids=["loose vectors", "a struct", "nested"],
)
def test_vectors_are_found_at_any_depth(saved, variables, options):
    assert_true_to_the_cell(read_curves(saved(variables, **options), **UNITS))


def test_a_matrix_needs_its_columns_named(saved):
    path = saved({"log": np.array([RUN["Voltage"], RUN["Time"], RUN["Current"]])})
    with pytest.raises(InputError, match="Set time_column"):
        read_curves(path)
    assert_true_to_the_cell(read_curves(path, time_column=2, current_column=3, voltage_column=1, **UNITS))


def test_sheet_chooses_among_structs(saved):
    path = saved({"test": {"new": RUN, "newer": RUN}})
    assert_true_to_the_cell(read_curves(path, **UNITS), TWICE)
    assert_true_to_the_cell(read_curves(path, sheet="new", **UNITS))
    with pytest.raises(InputError, match=r"no struct 'old'.*'test\.new', 'test\.newer'"):
        read_curves(path, sheet="old")


def test_an_array_of_steps_is_read_and_those_without_samples_are_named(saved):
    spectrum = dict.fromkeys(("hertz", "real", "imaginary"), np.arange(9.0))
    path = saved({"cycle": [{"data": RUN}, {"data": spectrum}, {"data": RUN}]})
    with pytest.warns(DataWarning, match=r"Left out .*cycle\(2\)\.data"):
        assert_true_to_the_cell(read_curves(path, **UNITS), TWICE)


def test_what_cannot_be_read_is_refused_with_the_mend(saved, monkeypatch):
    with pytest.raises(InputError, match="table2struct"):
        read_curves(saved({"note": "no samples"}))
    path = saved(RUN, do_compression=True)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="not a readable MATLAB file"):
        read_curves(path)
    path.write_bytes(b"MATLAB 7.3 MAT-file")
    with pytest.raises(InputError, match="'-v7'"):
        read_curves(path)
    monkeypatch.setattr(decoding, "MAX_FILE_BYTES", 100_000)
    with pytest.raises(InputError, match="unpacked, is over the limit"):
        read_curves(saved({"zeros": np.zeros(20_000)}, do_compression=True))


def test_the_panasonic_discharge_gives_what_the_cycler_counted(measured):
    path = next((measured / "panasonic").glob("*3349_Dis1C_2.mat"))
    (curve,) = read_curves(path, **UNITS)
    assert curve.current_a == pytest.approx(2.9, abs=0.002)
    assert np.ptp(curve.charge_ah) == pytest.approx(
        np.ptp(loadmat(path, simplify_cells=True)["meas"]["Ah"]), abs=0.003
    )


def test_the_m50_file_gives_the_runs_of_one_chamber(measured):
    found = read_curves(measured / "lgm50" / "LGM50_5Ah_RateTest.mat", sheet="T25", **UNITS)
    assert [curve.current_a for curve in found] == pytest.approx(
        [0.5, -1.67, 2.5, -1.67, 5.0, -1.67, 10.0, -1.67], abs=0.005
    )
