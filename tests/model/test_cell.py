import dataclasses
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ivqnlp.errors import DataWarning, InputError
from ivqnlp.model.catalogue import cells
from ivqnlp.model.cell import Cell
from tests.synthetic_cycler import OHM, ocv, voltage

pytestmark = pytest.mark.filterwarnings("error::ivqnlp.errors.DataWarning")

LIMITS = {
    "capacity_ah": 5.0,
    "min_voltage_v": 2.5,
    "max_voltage_v": 4.3,
    "max_charge_current_a": 5.0,
    "max_discharge_current_a": 10.0,
}
CHARGE, CURRENT = np.linspace(0, 5, 401)[:, None], np.array([-5.0, 0.0, 3.0, 10.0])


def assert_monotone(cell):
    charge = np.linspace(0, cell.capacity_ah, 801)[:, None]
    volts = cell.voltage(charge, np.linspace(-cell.max_charge_current_a, cell.max_discharge_current_a, 61))
    assert np.diff(volts, axis=0).min() > -1e-10
    assert np.diff(volts, axis=1).max() < 0.0


@pytest.mark.parametrize(("empty_v", "full_v", "ohm"), [(3.6, 3.6, 0.01), (3.0, 4.0, 0.0), (3.0, 4.0, 0.02)])
@pytest.mark.parametrize("points", [2, 11])
def test_a_straight_curve_is_exact(empty_v, full_v, ohm, points):
    cell = Cell.from_ocv(np.linspace(1, 0, points), np.linspace(full_v, empty_v, points), ohm, **LIMITS)
    wanted = empty_v + (full_v - empty_v) * CHARGE / 5 - ohm * CURRENT
    np.testing.assert_allclose(cell.voltage(CHARGE, CURRENT), wanted, atol=1e-12)
    assert cell.nominal_voltage_v == pytest.approx((empty_v + full_v) / 2)


def test_a_curve_with_a_knee_and_a_resistance_for_each_point():
    soc = np.linspace(0, 1, 41)
    cell = Cell.from_ocv(soc, ocv(5 * soc), 0.03 - 0.01 * soc, **LIMITS)
    wanted = ocv(CHARGE) - (0.03 - 0.002 * CHARGE) * CURRENT
    np.testing.assert_allclose(cell.voltage(CHARGE, CURRENT), wanted, atol=0.002)


def test_the_noise_of_a_logged_curve_is_smoothed_away():
    soc = np.linspace(0, 1, 2000)
    cell = Cell.from_ocv(soc, ocv(5 * soc) + np.random.default_rng(0).normal(0, 0.001, 2000), OHM, **LIMITS)
    np.testing.assert_allclose(cell.voltage(CHARGE, CURRENT), voltage(CHARGE, CURRENT), atol=0.004)
    assert len(cell.voltage.to_scipy().t[0]) < 16


@given(
    st.lists(
        st.tuples(st.integers(0, 100), st.floats(0, 0.2), st.floats(0.001, 0.05)),
        min_size=2,
        max_size=12,
        unique_by=lambda point: point[0],
    )
)
def test_any_curve_gives_a_monotone_surface(points):
    percent, rise, ohm = np.transpose(sorted(points))
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        assert_monotone(Cell.from_ocv(percent / 100, 3.0 + np.cumsum(rise) / 2, ohm, **LIMITS))


@pytest.mark.parametrize(
    ("soc", "ocv_v", "message"),
    [([0, 0.4, 0.5, 1], [3, 3.7, 3.6, 4], "50 mV from ocv_v"), ([0.1, 1], [3.1, 4], "extrapolated")],
)
def test_a_curve_that_had_to_be_changed_gets_a_warning(soc, ocv_v, message):
    with pytest.warns(DataWarning, match=message):
        cell = Cell.from_ocv(soc, ocv_v, 0.01, **LIMITS)
    assert cell.voltage(0, 0) == pytest.approx(3.0, abs=0.001)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (([0, 55, 100], 3.6, 0.01), r"soc\[1\] is 55"),
        (([0, 1, 1], 3.6, 0.01), r"soc\[2\].*twice"),
        (([0.5], 3.6, 0.01), "at least two"),
        (([0, 1], [3, 3.5, 4], 0.01), "ocv_v has 3 values"),
        (([0, 1], [4, 3], 0.01), "depths of discharge"),
        (([0, 1], [3000, 4000], 0.01), "in volts"),
        (([0, 1], 3.6, [0.01, -0.01]), r"resistance_ohm\[1\]"),
        (([0, 1], 3.6, 20), "milliohms"),
    ],
)
def test_bad_curves(points, message):
    with pytest.raises(InputError, match=message):
        Cell.from_ocv(*points, **LIMITS)


def test_ageing_scales_capacity_and_resistance():
    old = Cell.from_ocv([0, 1], [3, 4], 0.01, **LIMITS).aged(capacity_factor=0.8, resistance_factor=1.5)
    assert old.capacity_ah == 4.0
    np.testing.assert_allclose(old.voltage(0.8 * CHARGE, CURRENT), 3 + CHARGE / 5 - 0.015 * CURRENT)
    with pytest.raises(InputError, match="capacity_factor"):
        old.aged(capacity_factor=80)


@pytest.mark.parametrize("name", cells.__all__)
@pytest.mark.parametrize("factor", [0.7, 1.3, 2.0])
def test_an_aged_fit_keeps_its_shape_and_its_voltage_at_rest(name, factor):
    new = getattr(cells, name)()
    old = new.aged(capacity_factor=0.8, resistance_factor=factor)
    assert new.aged() == new
    assert_monotone(old)
    everywhere = np.linspace(0, 1, 101) * new.capacity_ah
    np.testing.assert_allclose(old.voltage(0.8 * everywhere, 0), new.voltage(everywhere, 0), atol=1e-9)
    charge, current = everywhere[20:85, None], [-new.max_charge_current_a, new.max_discharge_current_a]
    drop = new.voltage(charge, 0) - new.voltage(charge, current)
    np.testing.assert_allclose(
        new.voltage(charge, 0) - old.voltage(0.8 * charge, current), factor * drop, rtol=0.1
    )


def test_cells_are_values():
    leaf = cells.nissan_leaf_2013()
    wider = dataclasses.replace(leaf, min_voltage_v=3)
    assert wider != leaf
    for same in (pickle.loads(pickle.dumps(leaf)), dataclasses.replace(wider, min_voltage_v=3.2)):
        assert (same, hash(same)) == (leaf, hash(leaf))
    with pytest.raises(dataclasses.FrozenInstanceError):
        leaf.capacity_ah = 1.0


@pytest.mark.parametrize("name", ["capacity_ah", "max_charge_current_a", "max_discharge_current_a"])
def test_limits_beyond_the_surface_get_one_warning(name):
    with pytest.warns(DataWarning, match=f"{name} is 200.*extrapolated"):
        cell = dataclasses.replace(cells.nissan_leaf_2013(), **{name: 200})
    assert pickle.loads(pickle.dumps(cell)) == cell


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"min_voltage_v": 4.15}, "must be below max_voltage_v"),
        ({"min_voltage_v": 307, "max_voltage_v": 398}, "for one cell"),
        ({"nominal_voltage_v": 360}, "for one cell"),
        ({"max_charge_current_a": -30}, "max_charge_current_a is -30"),
        ({"capacity_ah": np.nan}, "capacity_ah is nan"),
        ({"voltage": 3.7}, "VoltageSurface"),
        ({"capacity": 29}, "Did you mean 'capacity_ah'"),
    ],
)
def test_bad_limits(change, message):
    with pytest.raises(InputError, match=message):
        dataclasses.replace(cells.nissan_leaf_2013(), **change)
