import numpy as np
import pytest

from ivqnlp.errors import InputError
from ivqnlp.io.case.reader import read_case
from ivqnlp.model.converter import Converter

LEAF, SMA = 'name = "nissan_leaf_2013"', 'name = "sunny_boy_storage"'
COLUMNS = 'file = "points.csv"\nload_fraction = "load"\nefficiency = "out"'


@pytest.fixture
def site(tmp_path):
    def site(points, cell=LEAF, converter=SMA):
        (tmp_path / "points.csv").write_text(points, encoding="utf-8")
        (tmp_path / "case.toml").write_text(
            f"version = 1\ninitial_soc = 0.5\n[cell]\n{cell}\n[battery]\nseries = 96\n[converter]\n"
            f"rated_kw = 5\n{converter}\n[forecast]\nstep_h = 1\nbuy_price = [1]\nsell_price = 0\n"
        )
        return read_case(tmp_path / "case.toml").site

    return site


def assert_same_loss(one, other):
    power_kw = np.linspace(-5, 5, 21)
    assert one.loss_kw(power_kw) == pytest.approx(other.loss_kw(power_kw), abs=1e-6)


@pytest.mark.parametrize(
    ("name", "full"), [("load (kW)", 5), ("load_w", 5000), ("load (% of 5 kW)", 100), ("load", 1)]
)
def test_loads_are_read_in_the_unit_of_their_header(site, name, full):
    points = f"{name},out\n{0.1 * full},93\n{0.5 * full},97\n{full},96"
    expected = Converter.from_efficiency(5, [0.1, 0.5, 1], [93, 97, 96])
    assert_same_loss(site(points, converter=COLUMNS).converter, expected)


def test_each_direction_keeps_its_own_points(site):
    read = site(
        "load,out,in\n10,93,\n25,,94\n50,97,96\n100,96,95", converter=COLUMNS + '\ncharge_efficiency = "in"'
    )
    expected = Converter.from_efficiency(
        5, [10, 50, 100], [93, 97, 96], charge_load_fraction=[25, 50, 100], charge_efficiency=[94, 96, 95]
    )
    assert_same_loss(read.converter, expected)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ("load,out\n10,93\n50,\n100,96", "line 3: column 'out' has no value"),
        ("load (kWh),out\n1,93\n2,97\n5,96", "is not a load"),
        ("load (kW),out\n10,93\n25,97\n50,96", "load_fraction"),
    ],
)
def test_unusable_points_are_refused(site, points, message):
    with pytest.raises(InputError, match=message):
        site(points, converter=COLUMNS)


@pytest.mark.parametrize("header", ["SOC (%),OCV [mV],R (mΩ)", "soc_percent,ocv_mv,r_mohm"])
def test_an_open_circuit_curve_is_read_in_the_units_of_its_header(site, header):
    cell = (
        'file = "points.csv"\nsoc = "soc"\nocv_v = "ocv"\nresistance_ohm = "r"\ncapacity_ah = 100\n'
        "min_voltage_v = 3\nmax_voltage_v = 4\nmax_charge_current_a = 1\nmax_discharge_current_a = 1"
    )
    voltage = site(f"{header}\n0,3000,0.4\n50,3500,0.4\n100,4000,0.4", cell=cell).battery.cell.voltage
    assert voltage(50.0, 1.0) == pytest.approx(3.5 - 0.0004, abs=1e-5)
