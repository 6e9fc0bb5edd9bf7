import dataclasses
import pickle

import numpy as np
import pytest

import ivqnlp as iv
from tests.sites import flat_cell
from tests.synthetic_cycler import cold_factor

beyond_the_data = pytest.mark.filterwarnings("ignore:The cell was measured")


@pytest.mark.parametrize("celsius", [-5, 3.3, 24.9, 40, 55])
def test_one_temperature_scales_the_drop_by_arrhenius_and_warns(celsius):
    with pytest.warns(iv.DataWarning, match="25 °C only.*12 kJ/mol.*misses the knee"):
        cell = flat_cell(0.01).at(celsius)
    assert cell.voltage(5.0, 10.0) == pytest.approx(4.0 - 0.1 * cold_factor(celsius, 12e3), abs=1e-9)
    assert cell.capacity_ah == 10.0


@pytest.mark.parametrize("celsius", [0.01, 7, 19.5, 38])
def test_a_blended_table_is_its_spline_by_scipy(celsius):
    cell = iv.cells.lg_m50().at(celsius)
    points = np.random.default_rng(0).uniform([0.0, -2.0], [cell.capacity_ah, 6.0], (500, 2))
    np.testing.assert_allclose(cell.voltage(*points.T), cell.voltage.to_scipy()(points), atol=1e-11)


def test_the_m50_holds_less_and_sags_more_as_it_cools():
    cells = [iv.cells.lg_m50().at(celsius) for celsius in range(0, 46, 5)]
    assert (np.diff([cell.capacity_ah for cell in cells]) > 0).all()
    assert (np.diff([cell.voltage(cell.capacity_ah / 2, 5.0) for cell in cells]) > 0).all()
    # The longest discharges that the cycler counted at 0 and 10 °C.
    assert [cells[0].capacity_ah, cells[2].capacity_ah] == pytest.approx([4.56, 4.72], abs=0.01)


@pytest.mark.parametrize(
    ("celsius", "message"),
    [
        (-11, "from -10 to 55 °C"),
        (56, "from -10 to 55 °C"),
        (298, "Celsius"),
        (np.nan, "finite"),
        ("9", "number"),
    ],
)
def test_far_outside_the_data_is_an_error(celsius, message):
    with pytest.raises(iv.InputError, match=f"temperature_c.*{message}"):
        iv.cells.lg_m50().at(celsius)


@beyond_the_data
def test_the_way_to_a_temperature_does_not_matter():
    cell = iv.cells.lg_m50()
    assert cell.at(25) == cell
    by_frost, direct = pickle.loads(pickle.dumps(cell.at(-8))).at(12), cell.at(12)
    assert by_frost.capacity_ah == pytest.approx(direct.capacity_ah, rel=1e-14)
    assert dataclasses.replace(by_frost, capacity_ah=direct.capacity_ah) == direct


def test_ageing_reaches_every_temperature():
    new = iv.cells.lg_m50().at(5)
    old = iv.cells.lg_m50().aged(capacity_factor=0.8, resistance_factor=1.5).at(5)
    drops = [cell.voltage(cell.capacity_ah / 2, [0.0, 3.0]) @ [1, -1] for cell in (new, old)]
    assert (old.capacity_ah / new.capacity_ah, drops[1] / drops[0]) == pytest.approx((0.8, 1.5), rel=0.01)


@beyond_the_data
def test_derating_is_linear_between_points_and_may_step():
    cell = dataclasses.replace(
        flat_cell(0.01), charge_derating=[(0, 0), (0, 0.5), (10, 1)], discharge_derating=[(20, 1), (40, 0)]
    )
    assert (cell.max_charge_current_a, cell.max_discharge_current_a) == (20, 15)
    assert [cell.at(c).max_charge_current_a for c in (-0.1, 0, 5, 30)] == [0, 10, 15, 20]
    assert [cell.at(c).max_discharge_current_a for c in (0, 30, 50)] == [20, 10, 0]


@beyond_the_data
def test_a_copy_of_a_derated_cell_keeps_its_full_limits_unless_they_are_replaced():
    frozen = iv.cells.lg_m50().at(-5)
    assert dataclasses.replace(frozen, min_voltage_v=3.0).at(20).max_charge_current_a == 1.67
    assert dataclasses.replace(frozen, charge_derating=()).max_charge_current_a == 1.67
    narrowed = dataclasses.replace(frozen, max_charge_current_a=1.0)
    assert (narrowed.max_charge_current_a, narrowed.at(20).max_charge_current_a) == (0.0, 1.0)


@pytest.mark.parametrize(
    ("points", "message"),
    [([0, 1], "pairs"), (None, "pairs"), ([(10, 1), (0, 0)], "coldest first"), ([(0, 50)], "write 0.5")],
)
def test_a_bad_derating_is_refused(points, message):
    with pytest.raises(iv.InputError, match=f"charge_derating.*{message}"):
        dataclasses.replace(flat_cell(), charge_derating=points)


def test_the_case_file_plans_for_one_temperature_and_replays_at_another(tmp_path):
    (tmp_path / "case.toml").write_text(
        'version = 1\ninitial_soc = 0.5\n[cell]\nname = "lg_m50"\ntemperature_c = 5\n'
        "charge_derating = [[0, 0], [10, 1]]\n"
        "[plant_cell]\ntemperature_c = 25\n[battery]\nseries = 100\n"
        "[converter]\nrated_kw = 1\nefficiency = 0.95\n[forecast]\nstep_h = 1\nbuy_price = [1, 2]\n"
        "sell_price = 0\n"
    )
    case = iv.read_case(tmp_path / "case.toml")
    planned, real = case.site.battery.cell, case.plant.battery.cell
    assert (planned.voltage, planned.max_charge_current_a) == (iv.cells.lg_m50().at(5).voltage, 1.67 / 2)
    assert (real.voltage, real.max_charge_current_a) == (iv.cells.lg_m50().voltage, 1.67)
