"""Synthetic files of a 2 Ah cell, each in a layout or with a flaw that real exports have."""

from pathlib import Path

import pytest

from ivqnlp.io.cycler.reader import read_curves

pytestmark = pytest.mark.filterwarnings("error::ivqnlp.errors.DataWarning")

SAMPLES = Path(__file__).parent / "samples"


@pytest.mark.parametrize("maker", ["pec", "digatron", "biologic"])
def test_each_makers_columns_are_found(maker):
    found = read_curves(SAMPLES / f"cycler_{maker}.csv")
    assert [curve.current_a for curve in found] == [2.0, -1.0]
    for curve in found:
        assert curve.charge_ah[[0, -1]] == pytest.approx([0.0, 2.0])


def test_a_cycle_life_test_whose_charge_drifts_lines_up_at_the_cut_off():
    found = read_curves(SAMPLES / "cycler_drift.csv")
    assert [curve.current_a for curve in found] == [2.0, -4.0, 2.0, -4.0, 2.0]
    for curve in found:
        assert curve.charge_ah[[0, -1]] == pytest.approx([0.0, 2.0 if curve.current_a > 0 else 5 / 3])


def test_a_step_time_that_restarts_after_a_step_of_one_interval():
    found = read_curves(SAMPLES / "cycler_digatron.csv", time_column="Step Time")
    for curve in found:
        assert curve.charge_ah[[0, -1]] == pytest.approx([0.0, 2.0])
