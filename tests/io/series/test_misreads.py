"""Files that could pass for something else."""

import json

import numpy as np
import pandas as pd
import pytest

from ivqnlp import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")

VALUES = np.random.default_rng(0).integers(1, 99, 9000)
THREE = ["2024-06-01 00:00,3", "2024-06-01 01:00,1", "2024-06-01 02:00,2"]


def line(*cells):
    return ",".join(map(str, cells))


@pytest.mark.parametrize("zone", ["Pacific Standard Time", "CST", "Europe/Berln"])
def test_a_stated_zone_that_is_unknown_is_not_passed_over_in_silence(read, zone):
    with pytest.warns(DataWarning, match=f"{zone}.*Took its times as UTC"):
        read(THREE, header=f"Time zone: {zone}\ntime,value", timezone="UTC")


@pytest.mark.parametrize("title", ["Time zone: local", "Dates in ISO format"])
def test_other_titles_draw_no_warning(read, title):
    assert read(THREE, header=f"{title}\ntime,value", timezone="UTC").index[0].hour == 0


@pytest.mark.parametrize(("units", "asked"), [(["Wh"] * 3, "kWh"), (["W", "W", "kW"], "W")])
def test_a_column_of_units_that_contradicts_the_user_draws_a_warning(read, units, asked):
    with pytest.warns(DataWarning, match=f"units says {units[-1]}, but .* read in {asked}"):
        read(map(line, THREE, units), header="time,value,unit", unit=asked)
    for agreeing in (asked, "EUR/MWh"):
        read(map(line, THREE, [agreeing] * 3), header="time,value,unit", unit=asked)


def test_half_a_day_of_quarter_hours_is_no_day_of_half_hours(read):
    rows = [line("2024-06-01", at + 1, VALUES[at]) for at in range(48)]
    assert read(rows, header="date,Quarter hour,value").index[-1] == pd.Timestamp("2024-06-01 11:45")


def test_a_row_a_day_that_is_half_empty_keeps_its_periods(read):
    rows, header = [line("2024-06-01", *VALUES[:24], *[""] * 24)], line("date", *range(1, 49))
    with pytest.raises(InputError, match="no value"):
        read(rows, header=header)
    assert read(rows, header=header, end="2024-06-01 12:00").tolist() == VALUES[:24].tolist()


def test_an_empty_first_day_does_not_vanish(read):
    rows = [line("2024-06-01", *[""] * 48), line("2024-06-02", *VALUES[:48])]
    with pytest.warns(DataWarning, match="line 2: .* only 0 of 48"):
        assert len(read(rows, header=line("date", *range(1, 49)))) == 48


@pytest.mark.parametrize(("names", "time"), [("time", "45000.{}"), ("date,HE", "2024-06-01,{}")])
def test_numbered_homes_beside_any_time_of_day_are_separate_series(read, names, time):
    rows = [line(time.format(at), *VALUES[at : at + 24]) for at in (1, 2, 3)]
    header = line(names, *(f"home {number}" for number in range(1, 25)))
    assert read(rows, "home 3", header=header).tolist() == VALUES[3:6].tolist()


def test_a_year_that_is_written_in_utc_moves_to_the_year_that_is_asked_for(read):
    times = pd.date_range("2022-12-31 23:00", periods=100, freq="h")
    series = read(map(line, times, VALUES), header="time (UTC),value", year=2025, timezone="Europe/Berlin")
    assert series.index[0] == pd.Timestamp("2025-01-01", tz="Europe/Berlin")


@pytest.mark.parametrize("stamps", ["start", "end"])
def test_a_year_on_the_local_clock_moves_to_another_with_every_hour(read, stamps):
    edges = pd.date_range("2023-01-01", "2024-01-01", freq="h", tz="Europe/Berlin").tz_localize(None)
    times = edges[:-1] if stamps == "start" else edges[1:]
    series = read(map(line, times, VALUES), year=2025, timezone="Europe/Berlin", stamps=stamps)
    assert series.tolist() == VALUES[:8760].tolist()
    assert series.index[0] == pd.Timestamp("2025-01-01", tz="Europe/Berlin")


def test_json_days_that_each_hold_their_hours(read):
    hours = [{"hour": hour, "price": int(VALUES[hour])} for hour in range(24)]
    series = read([], header=json.dumps([{"date": f"2024-06-0{day}", "hours": hours} for day in (1, 2)]))
    assert series.tolist() == 2 * VALUES[:24].tolist()
    assert series.index[-1] == pd.Timestamp("2024-06-02 23:00")


@pytest.mark.parametrize(
    "last", ["6/13/2024 11:00 AM", "6/13/2024  11:00", "6/13/2024, 11:00", "6/13/2024T11:00"]
)
def test_times_of_several_widths_and_spacings(read, last):
    series = read(["6/13/2024 9:00 AM;3", "6/13/2024 10:00 AM;1", f"{last};2"], header="time;value")
    assert series.index.tolist() == pd.date_range("2024-06-13 09:00", periods=3, freq="h").tolist()
