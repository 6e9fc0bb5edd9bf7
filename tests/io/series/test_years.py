import contextlib

import pandas as pd
import pytest

from ivqnlp import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")

HOUR = pd.Timedelta(hours=1)
LATE_WINTER = pd.date_range("2023-01-31", "2023-03-02", freq="h", inclusive="left")
DRAWN_FROM = {1: 2018, 2: 1996, 3: 2009}


def typical(time):
    return time.replace(year=DRAWN_FROM[time.month])


TMY3 = '123456,"SOMEWHERE",XX,-7.0,40.0,-105.0,1600\nDate (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2)'
NSRDB = "Source,Location ID,Time Zone,Local Time Zone\nNSRDB,1,-7,-6\nYear,Month,Day,Hour,Minute,GHI"
EPW = "LOCATION,A,-,X,Y,0,40,-105,-7.0,1600\n" + "COMMENTS,\n" * 6 + "DATA PERIODS,1,1,Data,Sunday,1/1,12/31"
LAYOUTS = {
    "tmy3": (TMY3, lambda t: f"{typical(t):%m/%d/%Y},{t.hour + 1:02}:00"),
    "nsrdb": (NSRDB, lambda t: f"{typical(t):%Y,%m,%d,%H},30"),
    "epw": (EPW, lambda t: f"{typical(t):%Y,%m,%d},{t.hour + 1},0,?9" + ",0" * 7),
    "pvgis": ("time(UTC-7),GHI", lambda t: f"{typical(t):%Y%m%d:%H%M}"),
    "columns": ("Month,Day,Hour,GHI", lambda t: f"{t.month},{t.day},{t.hour}"),
    "hours from 1": ("Month,Day,Hour,GHI", lambda t: f"{t.month},{t.day},{t.hour + 1}"),
    "energyplus": ("Date/Time,GHI", lambda t: f" {t:%m/%d}  {t.hour + 1:02}:00:00"),
    "month names": ("Time stamp,GHI", lambda t: f'"{t:%b} {t.day}, {t:%I:%M %p}"'),
    "day first": ("Datum,Zeit,GHI", lambda t: f"{t:%d.%m.,%H:%M}"),
}


def read_layout(read, layout, **options):
    header, spell = LAYOUTS[layout]
    rows = [f"{spell(time)},{at}" + ",0,0" * (layout == "epw") for at, time in enumerate(LATE_WINTER)]
    return read(rows, "GHI", header=header, timezone="-07:00", counter=False, **options)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_year_is_needed_and_nothing_is_filled(read, layout):
    with pytest.raises(InputError, match="Set year"):
        read_layout(read, layout, fill="zero")
    series = read_layout(read, layout, year=2023)
    assert list(series.index) == list(LATE_WINTER.tz_localize("-07:00"))
    assert series.tolist() == list(range(len(LATE_WINTER)))


@pytest.mark.parametrize("layout", ["tmy3", "epw", "hours from 1"])
def test_a_leap_day_repeats_the_day_before_and_says_so(read, layout):
    with pytest.warns(DataWarning, match="no 29 February"):
        series = read_layout(read, layout, year=2024, fill="zero")
    assert len(series) == len(LATE_WINTER) + 24
    assert series["2024-02-29"].tolist() == series["2024-02-28"].tolist() == list(range(28 * 24, 29 * 24))
    assert read_layout(read, layout, year=2024, start="2024-03-01").iloc[0] == 29 * 24


def test_a_leap_day_is_left_out_of_a_common_year(read):
    rows = [f"{day},{at}" for at, day in enumerate(["2024-02-27", "2024-02-28", "2024-02-29", "2024-03-01"])]
    with pytest.warns(DataWarning, match="line 4: left out 29 February"):
        assert read(rows, year=2025).tolist() == [0, 1, 3]


@pytest.mark.parametrize("title", ["PVWatts: Hourly PV Performance Data", "A profile"])
def test_a_year_of_no_year_keeps_standard_time(read, title):
    rows = [f"7,1,{hour},{hour}" for hour in range(24)]
    with contextlib.nullcontext() if "PVWatts" in title else pytest.warns(DataWarning, match="UTC-07:00 all"):
        series = read(rows, header=f"{title}\n\nMonth,Day,Hour,AC", year=2025, timezone="America/Denver")
    assert series.index[12] == pd.Timestamp("2025-07-01 13:00", tz="America/Denver")


@pytest.mark.parametrize(("year", "date"), [(2023, "2023-03-01"), (2024, "2024-02-29")])
def test_a_day_of_the_year_depends_on_the_year(read, year, date):
    rows = ["60,955,1", "60,1000,2"]
    assert read(rows, header="DOY,HHMM,value", year=year).index[0] == pd.Timestamp(f"{date} 09:55")
    with pytest.raises(InputError, match="Set year"):
        read(rows, header="DOY,HHMM,value")


@pytest.mark.parametrize("first", [0, 1])
def test_hours_of_the_year(read, first):
    rows = [f"{at + first},{at // 24}" for at in range(8760)]
    series = read(rows, header="Hour,kW", year=2025)
    assert series.tolist() == (series.index.day_of_year - 1).tolist()
    assert series.index[-1] == pd.Timestamp("2025-12-31 23:00")
    with pytest.raises(InputError, match="set year"):
        read(rows, header="Hour,kW")


def test_new_year_is_no_typical_year(read):
    rows = ["2019-12-31 23:00,1", "2020-01-01 00:00,2"]
    assert [time.year for time in read(rows).index] == [2019, 2020]
    assert [time.year for time in read(rows, year=2030).index] == [2030, 2031]
    assert [time.year for time in read([row[5:] for row in rows], year=2030).index] == [2030, 2031]


@pytest.mark.parametrize("year", [24, 2024.5, "2024", True])
def test_a_year_is_a_whole_number(read, year):
    with pytest.raises(InputError, match="year"):
        read(["2024-01-13 00:00,1", "2024-01-13 01:00,2"], year=year)


def test_a_typical_year_that_was_sorted_by_date_is_still_one(read):
    rows = sorted(f"{typical(time)},{at % 7}" for at, time in enumerate(LATE_WINTER))
    with pytest.raises(InputError, match="typical year"):
        read(rows, fill="zero")
    with pytest.warns(DataWarning, match="out of order"):
        assert read(rows, year=2023).tolist() == [at % 7 for at in range(len(LATE_WINTER))]


@pytest.mark.parametrize("order", [1, -1])
def test_july_to_june_is_no_typical_year(read, order):
    days = pd.date_range("2022-07-01", "2023-06-30")
    assert list(read([f"{day},1" for day in days][::order]).index) == list(days)
