import dataclasses
import math

import pytest

import ivqnlp as iv
from ivqnlp.fitting.errors import margins_v
from tests.synthetic_cycler import rate_test


@pytest.mark.parametrize("max_charge_current_a", [2.5, 1.0, 0.0])
def test_a_tail_shows_the_margin_even_if_its_charge_was_too_fast(max_charge_current_a):
    curves = iv.read_curves(rate_test()[["time_s", "current_a", "voltage_v"]])
    cell = iv.Cell(iv.fit_voltage(curves), 5.0, 3.0, 4.2, 3.7, max_charge_current_a, 10.0)
    raised = [
        dataclasses.replace(curve, tail=curve.tail._replace(voltage_v=curve.tail.voltage_v + 0.02))
        for curve in curves
        if curve.tail
    ]
    expected_v = 0.02 if max_charge_current_a else math.nan
    assert margins_v(cell, raised)[1] == pytest.approx(expected_v, abs=0.003, nan_ok=True)
