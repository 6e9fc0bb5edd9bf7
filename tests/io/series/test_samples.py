"""Synthetic files in the layouts of real exporters, with results worked out apart from the reader."""

import contextlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ivqnlp import DataWarning, InputError, read_series

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*left out 'Totals 10800'")

SAMPLES = Path(__file__).parent / "samples"
ELEXON = {"column": "Sell", "unit": "GBP/MWh", "timezone": "Europe/London"}
SUN = {"unit": "Wh/m2", "peak_kw": 5}
NEM12 = {"unit": "kWh", "timezone": "+10:00"}
FLUVIUS = {"column": "Volume", "unit": "kWh", "timezone": "Europe/Brussels"}
SPOT = [0.0405, 0.0475, 0.0545, 0.0615, 0.0685, 0.0445]

# The file and its options; the first time, minutes a step and the number of steps; the mean or every value.
RIGHT = [
    ("settlement_periods_one_day.csv", ELEXON, "2024-06-13 00:00+01:00", 30, 48, 0.0551667),
    ("settlement_periods_clock_change.csv", ELEXON, "2024-10-27 00:00+01:00", 30, 56, 0.0548929),
    (
        "hour_and_interval.csv",
        {"column": "SettlementPointPrice", "unit": "$/MWh", "timezone": "America/Chicago"},
        *("2024-06-13 00:00-05:00", 15, 12, 0.0531667),
    ),
    (
        "meter_readings.csv",
        {"column": "Import", "unit": "kWh", "counter": True},
        *("2024-06-13", 15, 12, [0.4, 0.4, 0.8, 1.2, 2, 2, 1.6, 0.8, 0.4, 0.4, 0.8, 1.2]),
    ),
    ("meter_readings.csv", {"column": "Export", "counter": True}, "2024-06-13", 15, 12, 0),
    (
        "home_assistant_energy.csv",
        {"unit": "kWh", "counter": True},
        *("2024-06-13 00:00Z", 30, 6, np.repeat([0.6, 1.2, 0.3], 2)),
    ),
    (
        "home_assistant_power.csv",
        {"unit": "W", "fill": "hold"},
        *("2024-06-13 00:00Z", 6, 10, [0.3, 2, 0.5, 0.5, 0.5, 0.5, 1, 1, 1, 0.4]),
    ),
    (
        "zone_in_title.csv",
        {"column": "GHI", "timezone": "Europe/Berlin", **SUN},
        *("2024-06-13 08:00+02:00", 60, 6, [0.5, 1, 1.5, 2, 2.5, 3]),
    ),
    ("typical_year.csv", {"column": "G(h)", "year": 2024, **SUN}, "2024-01-31 00:00Z", 60, 48, 0.75),
    (
        "several_zones.csv",
        {"column": "LBMP", "unit": "$/MWh", "where": {"Name": "NORTH"}},
        *("2024-06-13", 60, 6, 0.0628333),
    ),
    (
        "offtake_and_injection.csv",
        {"where": {"Register": "Offtake"}, **FLUVIUS},
        *("2024-06-13 06:00+02:00", 15, 8, 0.4 * np.arange(1, 9)),
    ),
    (
        "offtake_and_injection.csv",
        {"where": {"Register": ["Offtake Night", "Offtake Day"]}, **FLUVIUS},
        *("2024-06-13 06:00+02:00", 15, 8, 1.8),
    ),
    ("one_row_a_day.csv", {"unit": "kWh"}, "2024-06-13", 15, 480, 1.0),
    ("nem12.csv", {"column": "E1", **NEM12}, "2024-06-13 00:00+10:00", 30, 96, 0.5),
    ("nem12.csv", {"column": "B1", **NEM12}, "2024-06-13 00:00+10:00", 30, 96, 0.1),
    ("pvwatts_no_year.csv", {"column": "AC System", "unit": "W", "year": 2024}, "2024-01-01", 60, 24, 0.45),
    ("weather.epw", {"column": 14, **SUN}, "1999-01-01 00:00+01:00", 60, 24, 0.75),
    ("weather.epw", {"column": "GHI", "year": 2024, **SUN}, "2024-01-01 00:00+01:00", 60, 24, 0.75),
    (
        "day_of_year.csv",
        {"column": "Global", "unit": "W/m2", "peak_kw": 10},
        *("2024-06-13 11:55-07:00", 1, 10, 8.45),
    ),
    ("unlabelled_total.xlsx", {"column": "Price"}, "2024-06-13", 60, 6, 0.0528333),
    ("sma_stacked_header.csv", {"column": "GridMs.TotW", "unit": "W"}, "2024-06-13 12:00", 5, 6, 3.0),
    ("prices.json", {"column": "price", "unit": "EUR/MWh"}, "2024-06-12 22:00Z", 60, 6, SPOT),
    ("prices.zip", {"unit": "EUR/MWh"}, "2024-06-13", 60, 6, SPOT),
    ("prices.csv.gz", {"unit": "EUR/MWh"}, "2024-06-13", 60, 6, SPOT),
]
WARNINGS = {"home_assistant_power.csv": "filled 2 missing", "unlabelled_total.xlsx": "line 9: left out"}


@pytest.mark.parametrize(("name", "options", "first", "minutes", "count", "values"), RIGHT)
def test_right_values(name, options, first, minutes, count, values):
    with pytest.warns(DataWarning, match=WARNINGS[name]) if name in WARNINGS else contextlib.nullcontext():
        series = read_series(SAMPLES / name, **options)
    assert list(series.index) == list(pd.date_range(first, periods=count, freq=f"{minutes * 60:.0f}s"))
    np.testing.assert_allclose(series if np.ndim(values) else series.mean(), values, rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("last_time_twice.csv", {}, "line 7: .* duplicate of line 6"),
        ("meter_readings.csv", {"column": "Import", "unit": "kWh"}, "running total.*Set counter"),
        ("meter_readings.csv", {"column": "Import"}, "running total.*Set counter"),
        ("meter_readings.csv", {"column": "Export"}, "running total.*Set counter"),
        ("sma_stacked_header.csv", {"column": "TotWhOut"}, "running total.*Set counter"),
        ("home_assistant_energy.csv", {}, "running total.*Set counter"),
        ("home_assistant_energy.csv", {"unit": "kWh", "fill": "linear"}, "running total.*Set counter"),
        ("home_assistant_power.csv", {"unit": "W"}, "line 5: column 'state' has no value.*fill"),
        ("typical_year.csv", {"column": "G(h)", "fill": "zero"}, "typical year.*Set year"),
        ("pvwatts_no_year.csv", {}, "no year. Set year"),
        ("several_zones.csv", {"column": "LBMP"}, "'Name' holds 'EAST', 'NORTH', 'WEST'. Set where"),
        ("offtake_and_injection.csv", FLUVIUS, "'Register' holds 'Offtake Night', .* Set where"),
        ("one_row_a_day.csv", {"column": 2}, "holds the times"),
        ("nem12.csv", NEM12, r"channels 'E1 \[kWh\]', 'B1 \[kWh\]'. Set column"),
        ("settlement_periods_clock_change.csv", {}, "line 50: this is period 49 .* set timezone"),
    ],
)
def test_refusals_name_the_cause(name, options, message):
    with pytest.raises(InputError, match=message):
        read_series(SAMPLES / name, **options)


@pytest.mark.parametrize(
    ("name", "options", "peak"),
    [
        ("typical_year.csv", {"column": "G(h)", **SUN}, 3),
        ("weather.epw", {"column": 14, **SUN}, 3),
        ("pvwatts_no_year.csv", {"unit": "W"}, 1.8),
    ],
)
def test_the_sun_peaks_at_noon(name, options, peak):
    series = read_series(SAMPLES / name, year=2025, **options)
    assert (series.idxmax().hour, series.max()) == (12, pytest.approx(peak))
