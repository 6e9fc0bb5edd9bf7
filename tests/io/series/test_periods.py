"""Numbered periods, in a column or across the header, through clock changes."""

import contextlib
import itertools

import pandas as pd
import pytest

from ivqnlp import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")

ZONE = "America/Chicago"
DAYS = {"winter": "2024-01-14", "spring": "2024-03-10", "autumn": "2024-11-03"}


def steps(day, minutes, around=1):
    first, last = (pd.Timestamp(day) + pd.Timedelta(days=days) for days in (-around, around + 1))
    return pd.date_range(first, last, freq=f"{minutes}min", tz=ZONE, inclusive="left")


def counted(times):
    """Each time's number from 0, straight through its day."""
    return (pd.Series(0, times).groupby(times.date).cumcount()).tolist()


def on_the_clock(times, minutes):
    return ((times.hour * 60 + times.minute) // minutes).tolist()


def check(series, times):
    assert list(series.index) == list(times)
    assert series.tolist() == list(range(len(times)))


@pytest.mark.parametrize("day", DAYS.values(), ids=DAYS)
@pytest.mark.parametrize("straight", [True, False], ids=["straight", "on the clock"])
@pytest.mark.parametrize(("minutes", "first", "around"), [(60, 1, 1), (30, 1, 0), (15, 0, 1), (5, 1, 0)])
class TestThroughClockChanges:
    def test_periods_of_a_day(self, read, day, straight, minutes, first, around):
        times = steps(day, minutes, around)
        numbers = counted(times) if straight else on_the_clock(times, minutes)
        rows = [f"{time:%Y-%m-%d},{numbers[at] + first},{at}" for at, time in enumerate(times)]
        check(read(rows, header="Date,Period,value", timezone=ZONE), times)

    def test_hour_and_interval(self, read, day, straight, minutes, first, around):
        times = steps(day, minutes := min(minutes, 30), around)
        numbers = counted(times) if straight else on_the_clock(times, minutes)
        parts = [divmod(number, 60 // minutes) for number in numbers]
        rows = [f"{t:%Y-%m-%d},{parts[at][0] + first},{parts[at][1] + 1},{at}" for at, t in enumerate(times)]
        check(read(rows, header="Date,Hour,Interval,value", timezone=ZONE), times)


@pytest.mark.parametrize("date", ["%Y-%m-%dT00:00:00", "%Y-%m-%dT00:00:00Z", "%Y%m%d", "%d-%b-%Y"])
def test_dates_beside_periods_newest_first(read, date):
    times = steps(DAYS["autumn"], 30)
    rows = [
        f"{time:{date}},{n + 1},{at}" for at, (time, n) in enumerate(zip(times, counted(times), strict=True))
    ]
    check(read(rows[::-1], header="SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND", timezone=ZONE), times)


@pytest.mark.parametrize(
    ("day", "count", "message"),
    [("spring", 48, "line 48: this is period 47 of a day that has 46"), ("winter", 17, "counts to 17")],
)
def test_periods_that_do_not_fit_a_day(read, day, count, message):
    with pytest.raises(InputError, match=message):
        read([f"{DAYS[day]},{at + 1},5" for at in range(count)], header="date,period,value", timezone=ZONE)


def test_a_missing_period_is_a_gap(read):
    rows = [f"2024-01-14,{at + 1},5" for at in range(48) if at != 7]
    with pytest.raises(InputError, match="gap of 30 min from 2024-01-14 03:30"):
        read(rows, header="date,period,value")


HALF_HOURS = pd.date_range("2024-01-01", periods=49, freq="30min")
LABELS = {
    "starts": [f"{time:%H:%M}" for time in HALF_HOURS[:-1]],
    "ends to 0:00": [f"{time.hour}:{time:%M}" for time in HALF_HOURS[1:]],
    "ends to 24:00": [*(f"{time:%H:%M}" for time in HALF_HOURS[1:-1]), "24:00"],
    "twelve hours": [f"{time:%I:%M %p}" for time in HALF_HOURS[1:]],
    "spans": [f"{a:%H:%M} - {b:%H:%M}" for a, b in itertools.pairwise(HALF_HOURS)],
    "numbers": [str(at + 1) for at in range(48)],
    "numbers with a prefix": [f"HH{at + 1:02}" for at in range(48)],
}


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_a_row_a_day_for_several_homes(read, labels):
    header = ",".join(["Customer", "date", *labels, "Total"])
    rows = [
        ",".join([str(home), f"2024-01-{13 + day}", *(str((48 * day + at) * home) for at in range(48)), "9"])
        for home in (1, 2)
        for day in range(3)
    ]
    check(read(rows, header=header, where={"Customer": 1}), steps(DAYS["winter"], 30).tz_localize(None))
    with pytest.raises(InputError, match=r"'Customer' holds '1', '2'. Set where"):
        read(rows, header=header)


@pytest.mark.parametrize("day", DAYS.values(), ids=DAYS)
def test_a_row_a_day_with_room_for_the_longest(read, day):
    times = steps(day, 60)
    by_day = pd.Series(range(len(times)), times).groupby(times.date)
    rows = [",".join([str(date), *map(str, values), *[""] * (25 - len(values))]) for date, values in by_day]
    header = ",".join(["date", *(f"Hour {at + 1}" for at in range(25))])
    with pytest.warns(DataWarning, match="hour 25") if day == DAYS["autumn"] else contextlib.nullcontext():
        check(read(rows, header=header, timezone=ZONE), times)


def test_naming_the_dates_of_a_wide_table(read):
    rows = [",".join([f"2024-01-{13 + day}", *map(str, range(48 * day, 48 * day + 48))]) for day in range(3)]
    series = read(rows, header=",".join(["day", *LABELS["starts"]]), time_column="day")
    check(series, steps(DAYS["winter"], 30).tz_localize(None))
    assert read(rows, "2", header=",".join(["day", *LABELS["numbers"]]), time_column="day").tolist() == [
        1,
        49,
        97,
    ]


def test_numbered_homes_beside_a_time_are_no_intervals(read):
    header = ",".join(["time", *map(str, range(1, 25))])
    rows = [",".join([f"2024-01-13 0{hour}:00", *map(str, range(hour, hour + 24))]) for hour in range(3)]
    assert read(rows, "5", header=header).tolist() == [4, 5, 6]


def test_periods_whose_name_tells_their_length_are_not_stretched(read):
    rows = [f"2024-06-0{day},{at + 1},1" for day, count in ((1, 24), (2, 24), (3, 48)) for at in range(count)]
    with pytest.raises(InputError, match="a gap of 12 h"):
        read(rows, header="date,settlement period,price")
