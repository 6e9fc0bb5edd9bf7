"""Series of a case from the kinds of file that `read_series` knows, and limits by step from columns."""

from pathlib import Path

import numpy as np
import pytest

from ivqnlp import DataWarning, InputError, read_case

pytestmark = pytest.mark.filterwarnings("error")

SAMPLES = (Path(__file__).parents[1] / "series" / "samples").as_posix()
SITE = """version = 1
initial_soc = 0.5
[cell]
name = "nissan_leaf_2013"
[battery]
series = 96
[converter]
name = "sunny_boy_storage"
rated_kw = 5
[forecast]
sell_price = 0.05
"""


@pytest.fixture
def forecast(tmp_path):
    def forecast(*lines, table=""):
        (tmp_path / "table.csv").write_text(table)
        price = [] if any("buy_price" in line for line in lines) else ["buy_price = 0.3"]
        (path := tmp_path / "case.toml").write_text(SITE + "\n".join([*price, *lines]).replace("@", SAMPLES))
        return read_case(path).forecast

    return forecast


def test_two_series_of_one_long_table(forecast):
    lines = [
        f'{name} = {{ column = "Volume", unit = "kWh", where = {{ Register = "{register}" }} }}'
        for name, register in (("load_kw", "Offtake"), ("pv_kw", "Injection"))
    ]
    read = forecast('file = "@/offtake_and_injection.csv"', *lines)
    np.testing.assert_allclose([read.load_kw, read.pv_kw], [0.4 * np.arange(1, 9), [0.2] * 8])


def test_a_column_of_units_is_not_passed_over(forecast):
    with pytest.warns(DataWarning, match="says 'kWh', but load_kw was not converted"):
        forecast('load_kw = { file = "@/offtake_and_injection.csv", where = { Register = "Offtake" } }')


def test_nem12_channels_as_columns(forecast):
    read = forecast('file = "@/nem12.csv"', 'load_kw = "E1"', 'pv_kw = "B1"')
    np.testing.assert_allclose([read.load_kw.mean(), read.pv_kw.mean(), read.step_h.sum()], [0.5, 0.1, 48])


def test_a_counter_by_the_hour(forecast):
    meter = 'load_kw = { file = "@/home_assistant_energy.csv"'
    read = forecast("step_min = 60", meter + ', unit = "kWh", counter = true }')
    np.testing.assert_allclose(read.load_kw, [0.6, 1.2, 0.3])
    with pytest.raises(InputError, match=r"\[forecast.load_kw\].*running total"):
        forecast(meter + " }")


def test_states_hold_until_they_change(forecast):
    with pytest.warns(DataWarning, match="filled 2"):
        read = forecast(
            "step_min = 3", 'load_kw = { file = "@/home_assistant_power.csv", unit = "W", fill = "hold" }'
        )
    np.testing.assert_allclose(read.load_kw[:5], [0.3, 0.3, 2, 2, 0.5])
    assert read.load_kw @ read.step_h == pytest.approx(0.77)


def test_a_typical_year_in_the_year_of_the_case(forecast):
    sun = 'pv_kw = { file = "@/weather.epw", column = "GHI", peak_kw = 5, year = 2026 }'
    read = forecast('start = "2026-01-01T11:00Z"', "duration_h = 1", sun)
    assert read.pv_kw.tolist() == [3]


def test_dates_with_no_year_remain_a_row_for_each_step(forecast):
    table = "Month,Day,Hour,load\n7,1,0,2\n7,1,1,3"
    with pytest.warns(DataWarning, match="no year, so took a row for each step"):
        read = forecast('file = "table.csv"', "step_min = 30", "pv_kw = 0", table=table)
    assert (read.start, read.load_kw.tolist()) == (None, [2, 3])
    assert (
        forecast('file = "table.csv"', "year = 2025", table=table).start.isoformat() == "2025-07-01T00:00:00"
    )


LIMITS = """time,Least (%),most,charge [W],discharge,trip kWh
2024-01-13 00:00,20,90 %,3000,inf,0
2024-01-13 00:30,80,100 %,0,0,4
2024-01-13 01:00,20,95 %,1500,2,0
2024-01-13 01:30,30,95 %,3000,5,0
"""
COLUMNS = {"min_soc": "Least", "max_soc": "most", "max_charge_kw": "charge", "max_discharge_kw": "discharge"}
COLUMNS["drain_kw"] = "trip"


@pytest.mark.parametrize("dated", ["", "time_column = false\nstep_min = 30"])
def test_limits_by_step_from_columns(forecast, dated):
    lines = [f'{name} = "{column}"' for name, column in COLUMNS.items()]
    read = forecast('file = "table.csv"', dated, *lines, table=LIMITS)
    expected = [[0.2, 0.8, 0.2, 0.3], [0.9, 1, 0.95, 0.95], [3, 0, 1.5, 3], [np.inf, 0, 2, 5], [0, 8, 0, 0]]
    np.testing.assert_allclose([getattr(read, name) for name in COLUMNS], expected)


def test_longer_steps_keep_the_tightest_limit_and_the_energy(forecast):
    lines = [f'{name} = "{column}"' for name, column in COLUMNS.items()]
    read = forecast('file = "table.csv"', "step_min = 60", *lines, table=LIMITS)
    expected = [[0.8, 0.3], [0.9, 0.95], [0, 1.5], [0, 2], [4, 0]]
    np.testing.assert_allclose([getattr(read, name) for name in COLUMNS], expected)


def test_percent_needs_saying_and_fits_only_soc(forecast):
    table = "time,soc\n2024-01-13 00:00,20\n2024-01-13 01:00,80"
    assert forecast('min_soc = { file = "table.csv", unit = "%" }', table=table).min_soc.tolist() == [
        0.2,
        0.8,
    ]
    with pytest.raises(InputError, match=r"""line 2: column 'soc' holds 20.*Set unit to '%'"""):
        forecast('min_soc = { file = "table.csv" }', table=table)
    with pytest.raises(InputError, match="load_kw is a power"):
        forecast('load_kw = { file = "table.csv", unit = "%" }', table=table)
