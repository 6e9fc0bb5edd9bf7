import dataclasses
import inspect
import runpy
import tomllib
from pathlib import Path

import numpy as np
import pytest

import ivqnlp as iv
from ivqnlp.io.case.reader import read_case
from ivqnlp.io.cell_file import write_cell
from ivqnlp.planning.settings import Settings

pytestmark = pytest.mark.filterwarnings("error")

ROOT = Path(__file__).parents[3]
SAMPLE = Path(__file__).parents[1] / "samples" / "case_v1.toml"
TABLES = {
    "cell": 'name = "nissan_leaf_2013"',
    "battery": "series = 96",
    "converter": 'name = "sunny_boy_storage"\nrated_kw = 5',
    "forecast": "step_min = 60\nbuy_price = [0.1, 0.3]\nsell_price = 0.05",
}
ONE_FILE = 'file = "a.csv"\nbuy_price = "price"\nsell_price = 0\n'
PRICES = "time,price\n2024-01-13 00:00,1\n2024-01-13 01:00,3\n"


@pytest.fixture
def read(tmp_path):
    def read(top="version = 1\ninitial_soc = 0.5", a="", b="", step_h=None, **tables):
        (tmp_path / "a.csv").write_text(a, encoding="utf-8")
        (tmp_path / "b.csv").write_text(b, encoding="utf-8")
        body = "".join(
            f"\n[{name}]\n{text}\n" for name, text in (TABLES | tables).items() if text is not None
        )
        (tmp_path / "case.toml").write_text(top + body, encoding="utf-8")
        return read_case(tmp_path / "case.toml", step_h=step_h)

    return read


def test_the_stored_version_1_opens():
    case = read_case(SAMPLE)
    site, forecast, battery = case.site, case.forecast, case.site.battery
    assert (battery.cell_count, battery.max_soc, battery.pe_efficiency) == (96, 0.9, (0.97, 0.98))
    assert battery.cell.capacity_ah == pytest.approx(45)
    assert battery.cell.voltage(22.5, 10) == pytest.approx(3.68, abs=1e-3)
    assert case.plant.battery.cell.voltage(22.5, 10) == pytest.approx(3.66, abs=1e-3)
    assert site.converter.loss_kw(np.array([-4, 0, 4])) == pytest.approx([0.16, 0.05, 4 / 0.97 - 4], abs=0.01)
    assert site.demand_charge == iv.DemandCharge(2, peak_so_far_kw=1.5, interval_h=0.5)
    assert (site.pv_bus, site.grid_charging, site.export_limit_kw) == ("ac", False, np.inf)
    assert forecast.start.isoformat() == "2024-10-27T01:00:00+02:00"
    assert forecast.step_h.tolist() == [0.5] * 8  # three hours on the clock
    assert forecast.buy_price == pytest.approx(np.repeat([0.22, 0.04, 0.1306, 0.34], 2))
    assert forecast.load_kw == pytest.approx(np.repeat([0.5, 1, 1.5, 2], 2))
    assert forecast.pv_kw == pytest.approx(np.ones(8))
    assert forecast.export_limit_kw.tolist() == [5, 5, 4, 4, 3, 3, 2, 2]
    assert case.actual.load_kw.tolist() == [1] * 8
    assert case.actual.buy_price.tolist() == forecast.buy_price.tolist()
    assert (case.initial_soc, case.end) == (0.5, iv.EndValue(0.3, 0.1))
    assert case.options["ipopt_options"] == {"max_iter": 500}
    assert case.backtest == {"horizon_h": 2, "step_s": 10}


def test_every_option_of_solve_that_a_file_can_hold_has_a_key():
    others = {"site", "forecast", "initial_soc", "end", "warm_start", "memory", "check"}
    assert set(inspect.signature(iv.solve).parameters) - others == set(Settings._fields)


def test_the_manual_names_every_key():
    manual = (ROOT / "docs" / "case-file.md").read_text(encoding="utf-8")
    sample = tomllib.loads(SAMPLE.read_text())
    keys = {key for table in sample.values() if isinstance(table, dict) for key in table}
    keys |= {
        field.name for kind in (iv.Battery, iv.Site, iv.DemandCharge) for field in dataclasses.fields(kind)
    }
    assert [key for key in keys if key not in manual] == []


def test_the_example_series_are_what_their_script_writes(tmp_path):
    runpy.run_path(str(ROOT / "scripts" / "make_example_series.py"))["main"](tmp_path)
    written, kept = ({f.name: f.read_text() for f in at.glob("*.csv")} for at in (tmp_path, ROOT / "data"))
    assert written == kept


@pytest.mark.parametrize(("name", "steps"), [("home", 192), ("arbitrage", 288), ("month", 2880)])
def test_the_examples_open(name, steps):
    assert len(read_case(ROOT / "data" / f"{name}.toml").forecast) == steps


def test_defaults(read):
    case = read()
    assert (case.end, case.options, case.actual, case.plant) == (iv.EndCyclic(), {}, None, None)
    assert (case.forecast.start, case.forecast.load_kw.tolist()) == (None, [0, 0])


@pytest.mark.parametrize("time", ["time,", ""], ids=["dated", "a row per step"])
def test_one_file_with_all_columns(read, time):
    rows = [f"2024-01-13 0{at}:00," * bool(time) + f"{at + 1}0,5,{at}00,2" for at in range(3)]
    header = f"{time}Buy price [ct/kWh],sell_price,Load (W),PV_kW"
    forecast = read(a="\n".join([header, *rows]), forecast='file = "a.csv"\nstep_h = 1').forecast
    assert forecast.buy_price == pytest.approx([0.1, 0.2, 0.3])
    assert forecast.load_kw == pytest.approx([0, 0.1, 0.2])
    assert (forecast.sell_price.tolist(), forecast.pv_kw.tolist()) == ([5] * 3, [2] * 3)


def test_the_finest_file_gives_the_steps_and_the_prices_give_the_window(read):
    load = "".join(
        f"2024-01-1{2 + (at > 0)} {(at - 1) // 2 % 24:02}:{(at + 1) % 2 * 30:02},{at}\n" for at in range(7)
    )
    forecast = read(a=PRICES, b=load, forecast=ONE_FILE + 'load_kw.file = "b.csv"').forecast
    assert forecast.buy_price.tolist() == [1, 1, 3, 3]
    assert forecast.load_kw.tolist() == [1, 2, 3, 4]


def test_a_filled_gap_keeps_the_steps(read):
    rows = "".join(f"2024-01-13 0{at}:00,{at}\n" for at in (0, 1, 2, 5, 6))
    with pytest.warns(iv.DataWarning, match="filled 2"):
        forecast = read(a="time,price\n" + rows, forecast=ONE_FILE + 'fill = "linear"').forecast
    assert forecast.buy_price == pytest.approx(np.arange(7))


def test_the_window_does_not_bend_interpolation(read):
    rows = "time,price,load\n" + "".join(f"2024-01-13 0{at}:00,1,{at + 1}\n" for at in range(4))
    window = 'start = "2024-01-13T01:00"\nduration_h = 1\nstep_min = 30'
    assert read(a=rows, forecast=ONE_FILE + window).forecast.load_kw == pytest.approx([1.75, 2.25])


@pytest.mark.parametrize("offset", ["", "+10:00"])
def test_a_series_from_another_year_is_lined_up_on_its_own_clock(read, offset):
    old = "".join(f"2011-07-01 0{at}:00{offset},{at}\n" for at in range(5))
    series = 'timezone = "UTC"\nload_kw = { file = "b.csv", start = "2011-07-01T02:00" }'
    assert read(a=PRICES, b=old, forecast=ONE_FILE + series).forecast.load_kw.tolist() == [2, 3]


def test_steps_of_unequal_length(read):
    forecast = read(a=PRICES, forecast=ONE_FILE + "step_min = [30, 60, 15]").forecast
    assert (forecast.step_h.tolist(), forecast.buy_price.tolist()) == ([0.5, 1, 0.25], [1, 2, 3])


@pytest.mark.parametrize("forecast", [ONE_FILE, "step_h = 1\nbuy_price = [1, 3]\nsell_price = 0"])
def test_another_step_length(read, forecast):
    assert read(a=PRICES, forecast=forecast, step_h=0.5).forecast.buy_price.tolist() == [1, 1, 3, 3]


def test_a_column_that_may_be_the_load_is_not_passed_over_in_silence(read):
    rows = "time,price,Verbrauch\n2024-01-13 00:00,1,400\n2024-01-13 01:00,3,900\n"
    with pytest.warns(iv.DataWarning, match="does not use columns 3: 'Verbrauch'"):
        read(a=rows, forecast=ONE_FILE)
    with pytest.warns(iv.DataWarning, match="If it is in W"):
        read(a=rows, forecast=ONE_FILE + 'load_kw = "Verbrauch"\npv_kw = 0')


def test_a_cell_file_with_other_limits_and_age(read, tmp_path):
    write_cell(leaf := iv.cells.nissan_leaf_2013(), tmp_path / "my cell.json")
    cell = read(cell='file = "my cell.json"\nmin_voltage_v = 3.4\ncapacity_factor = 0.5').site.battery.cell
    assert (cell.min_voltage_v, cell.capacity_ah) == (3.4, leaf.capacity_ah / 2)
    assert cell.voltage(5.0, 10.0) == pytest.approx(leaf.voltage(10.0, 10.0))


def test_an_open_circuit_curve_from_a_file(read):
    limits = "capacity_ah = 10\nmin_voltage_v = 3\nmax_voltage_v = 4.2\nmax_charge_current_a = 5\n"
    curve = 'file = "a.csv"\nsoc = "SOC"\nocv_v = "U"\nresistance_ohm = 0.01\nmax_discharge_current_a = 5\n'
    cell = read(a="SOC;U [V]\n0;3,4\n0,5;3,7\n1;4\n", cell=limits + curve).site.battery.cell
    assert cell.voltage(5.0, 2.0) == pytest.approx(3.68, abs=1e-3)


def test_a_converter_of_constant_efficiency(read):
    converter = read(converter="rated_kw = 10\nefficiency = 0.95").site.converter
    assert converter.loss_kw(9.5) == pytest.approx(0.5, abs=0.01)


def test_a_converter_from_repeated_measurements(read, measured):
    path = measured / "converter" / "inverter_fit_snl_meas.csv"
    keys = f"file = '{path}'\nrated_kw = 333\nload_fraction = 'fraction'\nefficiency = 'efficiency'"
    converter = read(converter=keys).site.converter
    load, efficiency = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 4)).T
    for level in np.unique(load):
        fitted = 333 * level / (333 * level + converter.loss_kw(333 * level))
        assert fitted == pytest.approx(efficiency[load == level].mean(), abs=0.003)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_case_saved_on_windows(tmp_path, encoding):
    (tmp_path / "series").mkdir()
    (tmp_path / "series" / "a.csv").write_bytes(SAMPLE.with_name("series_v1.csv").read_bytes())
    text = SAMPLE.read_text().replace('"series_v1.csv"', r"'series\a.csv'")
    (tmp_path / "case.toml").write_text(text, encoding=encoding, newline="\r\n")
    assert len(read_case(tmp_path / "case.toml").forecast) == 8


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"top": "initial_soc = 0.5"}, "version is missing"),
        ({"top": "version = 2\nnew_key = 1"}, "format version 2.*Upgrade"),
        ({"top": "version = 1\ninitial_soc = 55"}, r"initial_soc is 55.*write 0\.55"),
        ({"top": "version = 1\ninitial_soc = 0,5"}, "not valid TOML.*line 2.*decimal point"),
        ({"top": "```toml\nversion = 1"}, "not valid TOML.*line 1.*backticks"),
        ({"top": "version = 1", "site": "initial_soc = 0.5"}, "initial_soc belongs at the top"),
        ({"batery": ""}, "no key 'batery'. Did you mean 'battery'"),
        ({"battery": "paralel = 2"}, r"case\.toml, \[battery\]: .*Did you mean 'parallel'"),
        ({"battery": "min_soc = 0.9\nmax_soc = 0.2"}, r"\[battery\]: min_soc \(0\.9\) must be below"),
        ({"converter": None}, r"\[converter\] is missing"),
        ({"converter": "efficiency = 0.9"}, "rated_kw is missing"),
        ({"converter": 'name = "sunny_boy_storage"\nrated_kw = 5\nstandby_kw = 1'}, "no key 'standby_kw'"),
        ({"converter": "rated_kw = 5\nefficiency = [0.9, 0.95]"}, "load_fraction is missing"),
        ({"cell": 'name = "nissan_leaf"'}, "Did you mean 'nissan_leaf_2013'"),
        ({"cell": "soc = [0, 1]\nocv_v = [3, 4]"}, r"\[cell\]: resistance_ohm is missing"),
        ({"cell": 'file = "C:\\new\\temp.json"'}, "a backslash became an escape"),
        ({"site.demand_charge": "interval_h = 1"}, r"\[site\.demand_charge\]: price_per_kw is missing"),
        ({"end": 'kind = "soc"\nprice_when_empty = 1'}, "no key 'price_when_empty'"),
        ({"end": "at_least = 0.5"}, "kind is missing"),
        ({"solve": 'sheme = "safe"'}, "Did you mean 'scheme'"),
        ({"forecast": "step_min = 60\nbuy_price = [1, nan]\nsell_price = 0"}, r"buy_price\[1\] is nan"),
        ({"forecast": "step_min = 60\nbuy_price = []\nsell_price = 0"}, "buy_price is empty"),
        ({"forecast": "step_min = 0\nbuy_price = [1]\nsell_price = 0"}, "step_min is 0"),
        ({"forecast": "step_min = 60\nbuy_price = [1, 2]\nsell_price = [1]"}, "sell_price has 1 values"),
        ({"forecast": "step_min = 60\nbuy_price = 1\nsell_price = 0"}, "how long the horizon is"),
        ({"forecast": "step_min = 60\nbuy_price = [1]"}, "sell_price is missing"),
        ({"forecast": "buy_price = [1]\nsell_price = 0"}, "step_min is missing"),
        ({"forecast": "step_min = 1e-3\nduration_h = 8760\nbuy_price = 1\nsell_price = 0"}, "the limit is"),
        ({"forecast": ONE_FILE.replace("a.csv", "gone.csv")}, r"Cannot read .*gone\.csv"),
        (
            {"a": PRICES, "forecast": ONE_FILE + "duration_h = 3"},
            r"\[forecast\.buy_price\]: .*a\.csv, line 3",
        ),
        ({"a": PRICES, "forecast": ONE_FILE + "load_kw = { colum = 2 }"}, "Did you mean 'column'"),
        ({"a": PRICES, "forecast": ONE_FILE + 'load_kw = { unit = "ct/kWh" }'}, "load_kw is a power"),
        (
            {
                "a": PRICES,
                "b": PRICES.replace(":00,", ":00Z,"),
                "forecast": ONE_FILE + 'pv_kw.file = "b.csv"',
            },
            "Set timezone",
        ),
        (
            {
                "a": PRICES.replace("price", "price [EUR/MWh]"),
                "forecast": 'file = "a.csv"\nsell_price = 0\nbuy_price.scale = 0.001',
            },
            "is in EUR/MWh. Set unit",
        ),
    ],
)
def test_refusals(read, changes, message):
    with pytest.raises(iv.InputError, match=message):
        read(**changes)
