import numpy as np
import pandas as pd
import pytest

from ivqnlp import DataWarning, InputError, read_case

pytestmark = pytest.mark.filterwarnings("error")

START = pd.Timestamp("2024-06-13")
HOURS = np.arange(72)
SUN = np.maximum(np.sin((HOURS % 24 - 6) / 12 * np.pi), 0).round(3)
LOAD = np.random.default_rng(0).gamma(2.0, 0.3, 72).round(3)


def rows(values, seconds=None):
    seconds = 3600 * np.arange(len(values)) if seconds is None else seconds
    return [f"{START + pd.Timedelta(seconds=s)},{value}" for s, value in zip(seconds, values, strict=True)]


@pytest.mark.parametrize(
    "values",
    [
        8000 + LOAD.cumsum(),
        LOAD.cumsum(),
        SUN.reshape(3, 24).cumsum(axis=1).ravel(),
        8000 + LOAD[:4].cumsum(),
        [32.12, 32.12, 32.12, 32.125, 32.125],
    ],
    ids=["old meter", "from zero", "reset every night", "four readings", "nearly idle"],
)
def test_a_running_total_is_refused_unless_the_user_insists(read, values):
    with pytest.raises(InputError, match=r"running total.*Set counter"):
        read(rows(values), unit="kWh")
    np.testing.assert_allclose(read(rows(values), unit="kWh", counter=False), values)


@pytest.mark.parametrize(
    "values",
    [LOAD, SUN, 500 + LOAD, SUN[:12], np.ones(72), 7.0 * (HOURS % 24 < 4)],
    ids=["home", "sun", "factory", "a morning", "constant", "car"],
)
def test_amounts_are_not_taken_for_a_total(read, values):
    np.testing.assert_allclose(read(rows(values), unit="kWh"), values)


def test_a_register_that_stands_still_is_known_by_its_neighbour(read):
    with pytest.raises(InputError, match="as its neighbours do"):
        read(rows([f"32.1,{total}" for total in LOAD[:7].cumsum()]), "in", header="time,in kWh,out kWh")


def test_a_short_rise_from_zero_gets_a_warning(read):
    with pytest.warns(DataWarning, match="only rises"):
        read(rows(LOAD[:14].cumsum()), unit="kWh")


@pytest.mark.parametrize("header", ["time,value", "Interval end,value"])
def test_differences_lie_between_the_readings(read, header):
    series = read(rows(1000 * np.r_[50, 50 + LOAD.cumsum()]), header=header, unit="Wh", counter=True)
    assert series.index[0] == START
    np.testing.assert_allclose(series, LOAD)


@pytest.mark.parametrize(
    ("readings", "power", "note"),
    [
        ([900, 901, 903, 0.5, 1.5], [1, 2, 0.5, 1], "line 5: .* reset"),
        ([900, 901, 0, 0, 904, 905], [1] * 5, "line 4: .* dips and comes back"),
        ([900, 901, 900.9, 902, 903], [1, 0.5, 0.5, 1], "line 4: .* dips and comes back"),
        ([900, 901, "unavailable", 905, 906], [1, 2, 2, 1], "line 4: .* no reading"),
    ],
)
def test_resets_and_lost_readings(read, readings, power, note):
    with pytest.warns(DataWarning, match=note):
        np.testing.assert_allclose(read(rows(readings), unit="kWh", counter=True), power)


@pytest.mark.parametrize(
    "readings",
    [[900, 901, 902, 99999, 904, 905, 906], [900, 901, 902, 903, 300, 301, 302]],
    ids=["spike", "another meter"],
)
def test_a_fall_that_is_no_reset_is_a_gap(read, readings):
    options = {"unit": "kWh", "counter": True}
    with pytest.raises(InputError, match=r"line 6: .* falls, but not to 0"):
        read(rows(readings), **options)
    with pytest.warns(DataWarning, match="filled 2"):
        assert read(rows(readings), fill="hold", **options).tolist() == [1] * 6
    assert read(rows(readings), end="2024-06-13T02:00", **options).tolist() == [1, 1]


@pytest.mark.parametrize("seed", range(5))
def test_uneven_logging_keeps_the_energy_at_every_step(read, seed):
    random = np.random.default_rng(seed)
    seconds = random.exponential(200, 100).cumsum().round(3)
    totals = 700 + random.exponential(0.05, 100).cumsum()
    series = read(rows(totals, seconds), unit="kWh", counter=True)
    edges = np.r_[(series.index - START).total_seconds(), seconds[-1]]
    assert len(set(np.diff(edges)[1:-1])) == 1
    energy = (series * np.diff(edges) / 3600).cumsum()
    np.testing.assert_allclose(energy, np.interp(edges[1:], seconds, totals) - totals[0], atol=1e-6)


def test_a_reading_that_is_logged_twice_counts_once(read):
    with pytest.warns(DataWarning, match="line 4: .* repeats"):
        assert read(rows([1, 2, 2, 4], [0, 3600, 3600, 7200]), unit="kWh", counter=True).tolist() == [1, 2]


def test_refusals(read):
    with pytest.raises(InputError, match="counter needs an energy"):
        read(rows([1, 2, 3]), unit="kW", counter=True)
    with pytest.raises(InputError, match="line 5: this time is a duplicate"):
        read(rows([1, 2, 3, 4], [0, 60, 120, 120]), unit="kWh", counter=True)
    with pytest.raises(InputError, match="two readings"):
        read(rows([1, "", ""]), unit="kWh", counter=True)


@pytest.mark.parametrize("values", [LOAD.cumsum(), SUN.reshape(3, 24).cumsum(axis=1).ravel()])
def test_a_low_total_with_no_unit_and_no_telling_name_gets_a_warning(read, values):
    with pytest.warns(DataWarning, match="only rises"):
        read(rows(values))
    for amounts in (LOAD, SUN, HOURS):
        read(rows(amounts))


def test_a_first_reading_of_zero_hides_no_total_and_is_not_counted_in_silence(read):
    readings = rows(np.r_[0, 12345 + LOAD[:9].cumsum()])
    with pytest.raises(InputError, match="running total"):
        read(readings, unit="kWh")
    with pytest.warns(DataWarning, match="line 3: .* leaps"):
        read(readings, unit="kWh", counter=True)


def test_a_case_refuses_a_total_with_no_dates(tmp_path):
    np.savetxt(tmp_path / "meter.csv", 8000 + LOAD.cumsum(), header="import [kWh]", comments="")
    case = """version = 1
        initial_soc = 0.5
        battery = { chemistry = "lfp", usable_kwh = 10, max_kw = 5, round_trip_efficiency = 0.95 }
        converter = { name = "sunny_boy_storage" }
        forecast = { step_h = 1, buy_price = 0.3, sell_price = 0, load_kw = { file = "meter.csv" } }"""
    (tmp_path / "case.toml").write_text(case)
    with pytest.raises(InputError, match="running total"):
        read_case(tmp_path / "case.toml")
