"""Long tables, and the exporters whose layouts have a module of their own. All rows are synthetic."""

import json

import numpy as np
import pandas as pd
import pytest

from ivqnlp import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")

ZONES = [
    f"2024-01-13 0{hour}:00,{name},{number},{10 * number + hour}"
    for hour in range(3)
    for number, name in enumerate(["NORTH", "NORTH WEST", "SOUTH"], start=1)
]


@pytest.mark.parametrize(
    ("where", "first"),
    [
        ({"Name": "NORTH"}, 10),
        ({"name": "south"}, 30),
        ({"Name": "West"}, 20),
        ({"ID": 3}, 30),
        ({3: "2"}, 20),
    ],
)
def test_where(read, where, first):
    assert read(ZONES, "price", header="time,Name,ID,price", where=where).tolist() == [
        first,
        first + 1,
        first + 2,
    ]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"Name": "EAST"}, "no row has 'EAST' in column 'Name'. It holds 'NORTH', 'NORTH WEST', 'SOUTH'"),
        ({"Name": ["NORTH", "SOUTH"]}, "column 'Name' holds 'NORTH', 'SOUTH'"),
        ({"Nane": "NORTH"}, "Did you mean 'Name'"),
        ({"Name": None}, "Give text, a number or a list"),
        ({"Name": []}, "Give text, a number or a list"),
        ("NORTH", "Give columns and their values"),
    ],
)
def test_where_refusals(read, where, message):
    with pytest.raises(InputError, match=message):
        read(ZONES, "price", header="time,Name,ID,price", where=where)


def states(entity, *changes):
    return [f"{entity},{state},2024-06-13T00:{minute:02}:00.000Z" for minute, state in changes]


def test_home_assistant_entities_are_not_mixed(read):
    rows = states("sensor.power", (0, 100), (20, 300), (30, 300)) + states(
        "light.hall", (5, "on"), (7, "off")
    )
    header = "entity_id,state,last_changed"
    with pytest.raises(InputError, match=r"'entity_id' holds 'sensor.power', 'light.hall'. Set where"):
        read(rows, header=header)
    assert read(rows, header=header, where={"entity_id": "sensor.power"}).tolist() == [100, 100, 300]


def test_home_assistant_history_from_its_api(read):
    history = [
        {"state": str(state), "last_changed": f"2024-06-13T0{state}:00:00+00:00"} for state in range(3)
    ]
    history[0] |= {"entity_id": "sensor.power", "attributes": {"unit_of_measurement": "W", "precision": 1}}
    with pytest.warns(DataWarning, match="record 3: nothing says how long this last state holds"):
        assert read([], header=json.dumps([history])).tolist() == [0, 1]


def test_of_two_states_in_one_millisecond_the_later_holds(read):
    rows, header = states("sensor.power", (0, 1), (10, 9), (10, 2), (20, 2)), "entity_id,state,last_changed"
    with pytest.warns(DataWarning, match="line 3: left out this state"):
        assert read(rows, header=header).tolist() == [1, 2]
    with pytest.raises(InputError, match="line 4: this time is a duplicate"):
        read([row.removesuffix("Z") for row in rows], header=header)


def test_a_history_that_begins_unavailable_says_where_it_can_start(read):
    rows = states("sensor.power", (0, "unavailable"), (10, 2), (20, 2))
    with pytest.raises(InputError, match=r"within 2024-06-13 00:10.* to 2024-06-13 00:20"):
        read(rows, header="entity_id,state,last_changed", fill="hold")


def statistics(by_hour):
    """A download of Home Assistant. The hours count from 09:00."""
    times = pd.Timestamp("2024-06-13 09:00") + pd.to_timedelta(list(by_hour), unit="h")
    rows = [
        f"sensor.a,{state},{time:%FT%T}.000Z" for time, state in zip(times, by_hour.values(), strict=True)
    ]
    return {"rows": rows, "header": "entity_id,state,last_changed"}


@pytest.mark.parametrize(("stamps", "first"), [("start", 1), ("end", 2)])
def test_hourly_statistics_of_either_version_give_the_same_hours(read, stamps, first):
    hours = first + np.arange(4)
    means = read(**statistics(dict(zip(hours, [1, 2, 3, 4], strict=True))), stamps=stamps)
    assert (means.index[0].hour, means.tolist()) == (10, [1, 2, 3, 4])
    totals = dict(zip(hours, [501, 503, 506, 510], strict=True))
    # The states themselves begin within the last hour, and are not moved.
    later = {4.5: 508, 5.5: 511} if stamps == "start" else {5.5: 511}
    power = read(**statistics(totals | later), unit="kWh", counter=True, stamps=stamps)
    assert (power.index[0].hour, power.tolist()) == (11, [2, 2, 3, 3, 4, 4, 2])


def test_hourly_statistics_are_not_placed_or_held_in_silence(read):
    with pytest.warns(DataWarning, match="line 2: .* may be an hour off. Set stamps"):
        assert read(**statistics({0: 1, 1: 2, 2: 3, 3: 4})).index[0].hour == 9
    with pytest.raises(InputError, match="line 6: a gap of 3 h"):
        read(**statistics({0: 1, 1: 2, 2: 3, 3: 4, 7: 5}), stamps="start")


def test_the_last_hourly_mean_is_not_held_over_missing_hours(read):
    means = {0: 1, 1: 2, 2: 3, 3: 4}
    with pytest.raises(InputError, match="line 6: a gap of 5"):
        read(**statistics(means | {9.5: 5, 10: 5}), stamps="start")
    # The hour in which the states begin has no statistic yet.
    assert read(**statistics(means | {3.5: 5, 4: 5}), stamps="end").tolist()[-4:] == [4, 4, 4, 5]


def test_stamps_place_even_a_few_hourly_statistics(read):
    means = read(**statistics({1: 1, 2: 2}), stamps="end")
    assert (means.index[0].hour, means.tolist()) == (9, [1, 2])
    power = read(**statistics({0: 501, 1: 503, 2: 506}), unit="kWh", counter=True, stamps="start")
    assert (power.index[0].hour, power.tolist()) == (10, [2, 3])


def channel(name, minutes, unit="KWH", nmi="A"):
    return f"200,{nmi},E1B1,1,{name},N1,M,{unit},{minutes},"


def day(date, count, value, quality="A"):
    return f"300,202401{date},{f'{value},' * count}{quality},,,20240120000000,"


NEM12 = "100,NEM12,202401200000,FROM,TO"


def test_nem12_channels_and_days_have_intervals_of_their_own(read):
    rows = [channel("E1", 30), day(13, 48, 1), channel("B1", 60, "Wh"), day(13, 24, 500)]
    rows += [channel("E1", 5), day(14, 288, 1), "500,O,S,20240114,", "900"]
    series = read(rows, "E1", header=NEM12, unit="kWh", timezone="Australia/Sydney")
    assert series.tolist() == [2] * 48 + [12] * 288
    assert series.index[0] == pd.Timestamp("2024-01-13 01:00", tz="Australia/Sydney")
    assert read(rows, "b1", header=NEM12, unit="Wh").tolist() == [0.5] * 24


def test_nem12_meters_are_chosen_by_where(read):
    rows = [channel("E1", 30), day(13, 48, 1), channel("E1", 30, nmi="B"), day(13, 48, 2)]
    with pytest.raises(InputError, match=r"'NMI' holds 'A', 'B'. Set where"):
        read(rows, header=NEM12)
    assert read(rows, header=NEM12, where={"NMI": "B"}).tolist() == [2] * 48


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([day(13, 48, 0, "N")], "line 3: .* has no value"),
        ([day(13, 48, 0, "V"), "400,1,40,A,,", "400,41,48,N,,"], "line 3: .* has no value"),
        ([day(13, 96, 1)], "line 3: the day has 96 values, but 30 min need 48"),
        ([day(33, 48, 1)], "line 3: '20240133' is not a date"),
        ([day(13, 48, 1), day(15, 48, 1)], "line 4: a gap of 24 h"),
        ([day(13, 48, 1), "1,1,1"], "line 4: '1,1,1' is no NEM12 record"),
    ],
)
def test_nem12_refusals(read, rows, message):
    with pytest.raises(InputError, match=message):
        read([channel("E1", 30), *rows], header=NEM12)


def test_pvgis_hours_are_in_utc(read):
    series = read(
        ["20160101:0010,1,0", "20160101:0110,2,0"], "P", header="time,P,H_sun", timezone="Europe/Rome"
    )
    assert series.index[0] == pd.Timestamp("2016-01-01 00:00Z")


def test_epw_missing_radiation_is_a_gap(read):
    header = "LOCATION,A,-,X,Y,0,40,5,1.0,10\n" + "COMMENTS,\n" * 6 + "DATA PERIODS,1,1,Data,Sunday,1/1,1/1"
    rows = [f"1999,1,1,{hour},60,?9{',0' * 7},{ghi},0,0" for hour, ghi in enumerate([5, 9999, 7], start=1)]
    with pytest.raises(InputError, match=r"line 10: .* has no value"):
        read(rows, "GHI", header=header)
