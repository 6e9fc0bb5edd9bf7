import contextlib
import datetime

import numpy as np
import pandas as pd
import pytest
import pytz

from ivqnlp.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")

BERLIN = "Europe/Berlin"
HOUR = pd.Timedelta(hours=1)
WINTER = pd.date_range("2024-01-13", periods=48, freq="h", tz=BERLIN)
SPRING = pd.date_range("2024-03-31", periods=23, freq="h", tz=BERLIN)
AUTUMN = pd.date_range("2024-10-27", periods=25, freq="h", tz=BERLIN)


def hourly(*values):
    return [f"2024-01-13 {hour:02}:00,{value}" for hour, value in enumerate(values) if value is not None]


def serial(time):
    return (time.tz_localize(None) - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)


SPELLINGS = {
    "iso": ("time", lambda t: f"{t:%Y-%m-%d %H:%M}"),
    "offset": ("time", lambda t: t.isoformat()),
    "compact offset": ("time", lambda t: f"{t:%Y-%m-%d %H:%M:%S.000 %z}"),
    "zulu": ("time", lambda t: f"{t.tz_convert('UTC'):%Y-%m-%dT%H:%MZ}"),
    "utc in the header": ("time_utc", lambda t: f"{t.tz_convert('UTC'):%Y-%m-%d %H:%M}"),
    "abbreviation": ("time", lambda t: f"{t:%Y-%m-%d %H:%M %Z}"),
    "abbreviation and offset": ("time", lambda t: f"{t:%Y-%m-%d %H:%M:%S %Z%z}"),
    "dots": ("Zeit", lambda t: f"{t:%d.%m.%y %H:%M} Uhr"),
    "dotted clock": ("aika", lambda t: f"{t.day}.{t.month}.{t.year} {t.hour}.{t:%M}"),
    "day first": ("time", lambda t: f"{t:%d/%m/%Y %H:%M}"),
    "american": ("time", lambda t: f"{t.month}/{t.day}/{t.year} {t:%I:%M:%S %p}"),
    "month name": ("time", lambda t: f'"{t:%a, %B %d, %Y %I %p}"'),
    "short month name": ("time", lambda t: f"{t:%d-%b-%y %H:%M}"),
    "german month": ("time", lambda t: f"{t:%d. %b %Y %H:%M}".replace("Mar", "März").replace("Oct", "Okt.")),
    "midnight as a bare date": ("time", lambda t: f"{t:%Y-%m-%d %H:%M}".removesuffix(" 00:00")),
    "clock first": ("time", lambda t: f"{t:%H:%M %d.%m.%Y}"),
    "digits": ("time", lambda t: f"{t:%Y%m%d%H%M}"),
    "digits and colon": ("time", lambda t: f"{t:%Y%m%d:%H%M}"),
    "serial": ("time", lambda t: f"{serial(t):.5f}"),
    "unix": ("timestamp", lambda t: f"{t.timestamp():.0f}"),
    "unix milliseconds": ("timestamp", lambda t: f"{1000 * t.timestamp():.0f}"),
    "two columns": ("Date,Time", lambda t: f"{t:%d.%m.%Y,%H:%M}"),
    "two columns with offsets": ("Date,Time", lambda t: f"{t:%Y-%m-%d,%H:%M%z}"),
    "serial day and clock": ("Date,Time", lambda t: f"{int(serial(t))},{t:%H:%M}"),
    "serial day and fraction": ("Date,Time", lambda t: f"{int(serial(t))},{t.hour / 24}"),
    "date once a day": ("Date,Time", lambda t: f"{t:%Y-%m-%d},00:00" if t.hour == 0 else f",{t:%H:%M}"),
    "date and hour": ("Date,Hour", lambda t: f"{t:%Y-%m-%d},{t.hour}"),
    "hour ending": ("Date,Hour", lambda t: f"{t:%Y-%m-%d},{t.hour + 1}"),
    "calendar columns": ("Year,Month,Day,Hour,Minute", lambda t: f"{t:%Y,%m,%d,%H,%M}"),
    "interval": ("MTU", lambda t: f"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M}"),
    "tight interval": ("MTU", lambda t: f"{t:%d.%m.%Y %H:%M}-{t + HOUR:%H:%M}"),
    "iso interval": ("period", lambda t: f"{t.isoformat()}/{(t + HOUR).isoformat()}"),
    "date and clock interval": ("Date,Hours", lambda t: f"{t:%Y-%m-%d,%H:%M}-{t + HOUR:%H:%M}"),
    "date and hour interval": ("Date,Hours", lambda t: f"{t:%Y-%m-%d,%H} - {t + HOUR:%H}"),
    "date, start and end": ("Datum,Anfang,Ende", lambda t: f"{t:%d.%m.%Y,%H:%M},{t + HOUR:%H:%M}"),
    "end before start": ("to,from", lambda t: f"{t + HOUR:%Y-%m-%d %H:%M},{t:%Y-%m-%d %H:%M}"),
    "inclusive ends": ("from,to", lambda t: f"{t:%Y-%m-%d %H:%M},{t:%Y-%m-%d %H}:59"),
    "local and utc": ("local,utc", lambda t: f"{t:%Y-%m-%d %H:%M},{t.tz_convert('UTC'):%Y-%m-%d %H:%M}"),
    "ends": ("Interval end", lambda t: f"{t + HOUR:%Y-%m-%d %H:%M}"),
    "ends up to 24:00": ("time", lambda t: f"{t:%Y-%m-%d} {t.hour + 1:02}:00"),
}


@pytest.mark.parametrize("times", [WINTER, SPRING, AUTUMN], ids=["winter", "23 hours", "25 hours"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_of_time(read, spelling, times):
    header, spell = SPELLINGS[spelling]
    rows = [f"{spell(time)},{at}.5" for at, time in enumerate(times)]
    series = read(rows, header=f"{header},value", timezone=BERLIN)
    assert series.index.tolist() == times.tolist()
    assert series.tolist() == [at + 0.5 for at in range(len(times))]


@pytest.mark.parametrize("zone", [BERLIN, "Europe/Dublin", "America/New_York", "Australia/Lord_Howe"])
@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
def test_local_half_hours_across_both_clock_changes(read, zone, order):
    times = pd.date_range("2024-03-09", "2024-11-04", freq="30min", tz=zone)
    rows = [f"{time},{at}" for at, time in enumerate(times.tz_localize(None).astype(str))]
    series = read(rows[::order], timezone=zone)
    assert (series.index == times).all()
    assert series.tolist() == list(range(len(times)))


def test_end_stamps_by_option(read):
    series = read(hourly(1, 2), stamps="end")
    assert series.index.tolist() == [pd.Timestamp("2024-01-12 23:00"), pd.Timestamp("2024-01-13 00:00")]


def test_times_that_look_like_ends_get_a_warning(read):
    with pytest.warns(DataWarning, match="look like ends"):
        read([f"{time + HOUR:%Y-%m-%d %H:%M},1" for time in WINTER])


def test_a_row_for_the_hour_that_spring_skips_is_left_out(read):
    with pytest.warns(DataWarning, match="line 4: the clock in Europe/Berlin skips 2024-03-31 02:00"):
        series = read([f"2024-03-31 {hour:02}:00,{hour}" for hour in range(5)], timezone=BERLIN)
    assert series.tolist() == [0, 1, 3, 4]


def test_a_change_of_resolution_is_no_gap(read):
    times = WINTER[:24].append(pd.date_range(WINTER[24], periods=96, freq="15min"))
    series = read([f"{time.isoformat()},1" for time in times], unit="kWh")
    assert series.tolist() == [1.0] * 24 + [4.0] * 96


def test_ambiguous_day_and_month(read):
    rows = ["01/02/2024 00:00,1", "01/02/2024 01:00,2"]
    with pytest.raises(InputError, match=r"line 2: day and month are ambiguous.*day_first"):
        read(rows)
    assert read(rows, day_first=True).index[0].month == 2
    assert read(rows, day_first=False).index[0].month == 1
    assert read(rows, header="Date (MM/DD/YYYY),value").index[0].month == 1
    with pytest.warns(DataWarning, match="Took it as 01 February 2024"):
        assert (
            read(
                ["01/02/2024 22:00,1", "01/02/2024 23:00,1", "02/02/2024 00:00,1", "02/02/2024 01:00,1"]
            ).size
            == 4
        )


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (hourly(1, 2, None, None, 5, 6), {}, r"series\.csv, line 4: a gap of 2 h from 2024-01-13 02:00"),
        (hourly(1, "", 3), {}, "line 3: column 'value' has no value.*fill"),
        (hourly(1, "inf", 3), {}, "line 3: column 'value' is infinite"),
        (
            hourly(1, 2) + hourly(None, 7, 8),
            {"fill": "hold"},
            "line 4: 2024-01-13 01:00 is a duplicate of line 3",
        ),
        ([f"{time:%Y-%m-%d %H:%M},1" for time in AUTUMN], {}, "line 5: .* duplicate.*set timezone"),
        ([f"{time:%Y-%m-%d %H:%M},1" for time in SPRING], {}, "line 4: a gap of 1 h.*set timezone"),
        ([*hourly(1, 2, 3), "2024-01-13 02:10,1"], {}, "line 4: the steps are uneven"),
        (hourly(1, 2), {"end": "2024-01-13T03:00"}, "line 3: the series runs from .* the window ends"),
        (hourly(1, 2), {"start": "2024-01-12"}, "line 2: the series runs from .* the window starts"),
        (hourly(1, 2), {"start": "2024-01-13T00:00Z"}, "start has a UTC offset.*Set timezone"),
        (hourly(1, 2), {"start": "yesterday"}, "start is 'yesterday'"),
        (hourly(1, 2), {"end": "9999-12-31"}, "end is in the year 9999"),
        (hourly(1), {}, "one time does not say how long"),
        ([*hourly(1, 2), "2024-02-30 02:00,3"], {}, "line 4: '2024-02-30 02:00' is not a date"),
        ([*hourly(1, 2), "2024-01-13 25:00,3"], {}, "line 4: '2024-01-13 25:00' is not a time"),
        ([*hourly(1, 2), "2024-01-13 02:00 IST,3"], {}, "line 4: .* is not a time"),
        ([*hourly(1, 2), "2024-01-13 02:00Z,3"], {}, "line 2: this time has no UTC offset"),
        (["00:00,1", "01:00,2"], {}, "line 2: column 'time' has no date"),
        (["1,1", "2,2"], {}, "no column of dates"),
        (hourly("", 2, 3), {"fill": "hold"}, "no value to fill a gap from"),
        (hourly(1, 2), {"timezone": "Europe/Berln"}, "such as 'Europe/Berlin'"),
        (hourly(1, 2), {"unit": "horsepower"}, "unit is 'horsepower'"),
        (hourly(1, 2), {"unit": "W/m2"}, "needs peak_kw"),
        (hourly(1, 2), {"fill": "guess"}, "fill is 'guess'"),
        (hourly(1, 2), {"time_zone": BERLIN}, "Did you mean 'timezone'"),
        (hourly(5, -2), {"pv": True}, "line 3: column 'value' is -2, too far below 0"),
    ],
)
def test_refusals(read, rows, options, message):
    with pytest.raises(InputError, match=message):
        read(rows, **options)


@pytest.mark.parametrize(
    ("fill", "middle"), [("hold", [2, 2, 2]), ("linear", [4, 6, 8]), ("zero", [0, 0, 0])]
)
def test_filling_is_a_choice(read, fill, middle):
    rows = hourly(1, 2, None, "n/a", None, 10, 11, 12)
    with pytest.warns(DataWarning, match="filled 3 missing"):
        assert read(rows, fill=fill).tolist() == [1, 2, *middle, 10, 11, 12]
    with pytest.warns(DataWarning, match="filled 1 missing"):
        assert read(rows, fill=fill, start="2024-01-13T04:00", end="2024-01-13T06:00").tolist() == [
            middle[2],
            10,
        ]


def test_flaws_outside_the_window_do_not_matter(read):
    rows = hourly(1, None, 3, 4, "", 6) + hourly(*[None] * 5, 9)
    assert read(rows, start="2024-01-13T02:00", end=datetime.datetime(2024, 1, 13, 4)).tolist() == [3, 4]


def test_rows_out_of_order_are_sorted_with_a_warning(read):
    rows = hourly(1, 2, 3, 4)
    with pytest.warns(DataWarning, match="line 4: the rows are out of order"):
        assert read([rows[0], rows[2], rows[1], rows[3]]).tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("unit", "expected"),
    [
        (None, 500),
        ("EUR/MWh", 0.5),
        ("per MWh", 0.5),
        ("$/kWh", 500),
        ("cents", 5),
        ("p/kWh", 5),
        ("W", 0.5),
        ("MW", 500_000),
        ("kWh", 2000),
        ("Wh per interval", 2),
    ],
)
def test_units(read, unit, expected):
    assert read(["2024-01-13 00:00,500", "2024-01-13 00:15,500"], unit=unit).tolist() == [expected] * 2


def test_irradiance_becomes_power_and_night_becomes_zero(read):
    with pytest.warns(DataWarning, match="set 1 slightly negative"):
        np.testing.assert_allclose(read(hourly(-7, 0, 800), unit="W/m²", peak_kw=5), [0, 0, 4])


def test_a_unit_that_contradicts_the_header_gets_a_warning(read):
    with pytest.warns(DataWarning, match="says EUR/MWh, but was read in EUR/kWh"):
        read(hourly(1, 2), header="time,price [EUR/MWh]", unit="EUR/kWh")


def test_several_columns_need_a_choice(read):
    rows = hourly("1,2", "3,4")
    with pytest.raises(InputError, match=r"numbers in columns 2: 'a', 3: 'b'. Set column"):
        read(rows, header="time,a,b")
    with pytest.raises(InputError, match=r"holds the times. Columns count from 1"):
        read(rows, 1, header="time,a,b")
    assert read(rows, 3, header="time,a,b").tolist() == [2, 4]


def test_day_of_year_and_clock_as_solar_archives_have_them(read):
    rows = ["60\t2300\t10\t12", "60\t2400\t20\t12", "61\t100\t-999\t99", "61\t200\t40\t12"]
    with pytest.warns(DataWarning, match="filled 1"):
        series = read(rows, "1000", header="12345\t2024\t1000\t0", fill="linear")
    assert series.index[0] == pd.Timestamp("2024-02-29 22:00")
    assert series.tolist() == [10, 20, 30, 40]


# Invented rows in the layouts of common exports, each with the column to read.
EXPORTS = {
    "unnamed pandas series": (",0\n2024-01-13 00:00:00,1.5\n2024-01-13 01:00:00,2.5", None),
    "row numbers": (",time,v\n0,2024-01-13 00:00,1.5\n1,2024-01-13 01:00,2.5", None),
    "legend below": (
        "Latitude (decimal degrees):\t45.000\nSlope: 35 deg.\n\ntime,P,G(i)\n20240113:0000,1.5,0.0\n"
        "20240113:0100,2.5,0.0\n\nP: PV system power (W)\nG(i): irradiance (W/m2)\nT2m: 2-m air temperature"
        "\nWS10m: 10-m wind speed (m/s)\nInt: 1 means reconstructed\n\n(c) 2001-2024",
        "P",
    ),
    "value first": (
        "Consumption (kWh), Start, End\n1.5, 2024-01-12T23:00:00Z, 2024-01-13T00:00:00Z\n"
        "2.5, 2024-01-13T00:00:00Z, 2024-01-13T01:00:00Z",
        None,
    ),
    "meter": (
        'Name,A\nAddress,"Road, 12345"\nAccount,123\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST\n'
        "Usage,2024-01-13,00:00,00:59,1.5,kWh,$0.10\nUsage,2024-01-13,01:00,01:59,2.5,kWh,$0.20",
        "usage",
    ),
    "hours without a name": (
        "In EUR/MWh\n;Hours;SYS;SE1\n13-01-2024;00\xa0-\xa001;1,5;9\n13-01-2024;01\xa0-\xa002;2,5;9",
        "SYS",
    ),
    "formats under the names": (
        "Date and time,Energy\n[dd.MM.yyyy HH:mm],[Wh]\n13.01.2024 00:00,1.5\n13.01.2024 01:00,2.5",
        "energy",
    ),
    "two clocks": (
        "datetime_beginning_utc,datetime_beginning_ept,lmp\n1/12/2024 11:00:00 PM,1/12/2024 6:00:00 PM,1.5\n"
        "1/13/2024 12:00:00 AM,1/12/2024 7:00:00 PM,2.5",
        None,
    ),
    "hour ending": (
        "Delivery Date,Hour Ending,Flag,Price\n01/13/2024,01:00,N,1.5\n01/13/2024,02:00,N,2.5",
        None,
    ),
    "site above the names": (
        "Source,ID,City,Latitude,Zone,Elevation\nmodel,123,-,39.7,1,1600\nYear,Month,Day,Hour,Minute,GHI\n"
        "2024,1,13,0,0,1.5\n2024,1,13,1,0,2.5",
        "GHI",
    ),
    "zones in an interval": (
        "MTU (CET/CEST),Price\n13/01/2024 00:00:00 - 13/01/2024 01:00:00 (CET),1.5\n"
        "13/01/2024 01:00:00 (CET) - 13/01/2024 02:00:00 (CET),2.5",
        None,
    ),
    "time of issue": (
        "issued,time,v\n2024-01-12 12:00,2024-01-13 00:00,1.5\n2024-01-12 12:00,2024-01-13 01:00,2.5",
        None,
    ),
}


@pytest.mark.parametrize(("text", "column"), EXPORTS.values(), ids=EXPORTS)
def test_layouts_of_common_exports(read, text, column):
    with (
        pytest.warns(DataWarning, match="line 8: .* and 5 more")
        if column == "P"
        else contextlib.nullcontext()
    ):
        series = read([], column, header=text, timezone=BERLIN)
    assert list(series.items()) == [(WINTER[0], 1.5), (WINTER[1], 2.5)]


def numbered_hours(times, first):
    numbers = pd.Series(0, times).groupby(times.date).cumcount() + first
    return [f"{time:%Y-%m-%d},{number},{at}" for at, (time, number) in enumerate(numbers.items())]


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("around", [0, 24])
@pytest.mark.parametrize("day", [SPRING, AUTUMN], ids=["spring", "autumn"])
def test_hours_numbered_straight_through_a_clock_change(read, day, around, first):
    times = pd.date_range(day[0] - around * HOUR, day[-1] + around * HOUR, freq="h")
    noted = pytest.warns(DataWarning, match="hour 25") if len(day) + first > 25 else contextlib.nullcontext()
    with noted:
        series = read(numbered_hours(times, first), header="date,hour,value", timezone=BERLIN)
    assert list(series.index) == list(times)
    assert list(series) == list(range(len(times)))


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_hour_25_needs_a_clock_that_goes_back(read, zone):
    with pytest.raises(InputError, match="line 26: hour 25"):
        read(numbered_hours(AUTUMN, 1), header="date,hour,value", timezone=zone)


def test_unix_time_under_the_name_t(read):
    series = read([f"{time.timestamp():.0f},1" for time in WINTER], header="t,value", timezone=BERLIN)
    assert list(series.index) == list(WINTER)


@pytest.mark.parametrize("zone", [pytz.timezone(BERLIN), pytz.FixedOffset(60)])
def test_a_pytz_zone_keeps_the_window(read, zone):
    series = read(hourly(*range(9)), timezone=zone, start="2024-01-13T03:00", end="2024-01-13T06:00")
    assert list(series.items()) == [(WINTER[at], at) for at in (3, 4, 5)]


@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize("twice", range(4))
def test_no_row_vanishes_as_a_duplicate(read, stamps, twice):
    rows = hourly(1, 2, 3, 4)
    rows.insert(twice + 1, rows[twice] + "9")
    with pytest.raises(InputError, match=f"line {twice + 3}: .* duplicate of line {twice + 2}"):
        read(rows, stamps=stamps)


def test_rows_of_one_date_are_not_one_value(read):
    rows = [f"2024-01-13,{at + 1},{at}" for at in range(48)]
    with pytest.raises(InputError, match="time_column"):
        read(rows, "value", header="date,kk,value")
    assert read(rows, header="date,kk,value", time_column=["date", "kk"]).tolist() == list(range(48))


@pytest.mark.parametrize(
    ("title", "hour_in_berlin"),
    [
        ("# Time reference: Universal time (UT)", 2),
        ("Time zone,UTC", 2),
        ("timezone: GMT", 2),
        ("All times are in UTC+01:00", 1),
        ("Prices (UTC)", 2),
        ("Zeitzone: Europe/London", 1),
        ("Time Zone,-5", 7),
        ("Time zone: CET", 0),
        ("Time zone: (UTC+01:00) Amsterdam, Berlin", 0),
        ("Exported 2024-07-20 08:00 (UTC)", 0),
        ("Bidding zone: 1", 0),
        ("latitude,utc_offset_seconds,timezone,timezone_abbreviation\n52.5,0,GMT,GMT\n", 2),
        ("latitude,utc_offset_seconds,timezone,timezone_abbreviation\n52.5,3600,Europe/London,GMT+1\n", 1),
    ],
)
def test_a_zone_above_the_header(read, title, hour_in_berlin):
    rows = [f"2024-07-13 0{hour}:00,1" for hour in range(6)]
    series = read(rows, header=f"{title}\ntime,value", timezone=BERLIN)
    assert series.index[0] == pd.Timestamp(2024, 7, 13, hour_in_berlin, tz=BERLIN)


def test_the_time_of_publishing_is_not_the_time_of_a_row(read):
    rows = [f"{(time - 9 * HOUR).isoformat()},{time.isoformat()},1" for time in WINTER]
    assert list(read(rows, header="publishTime,startTime,value").index) == list(WINTER)
