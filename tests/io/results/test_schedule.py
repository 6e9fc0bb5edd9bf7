import csv
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import ivqnlp as iv
from ivqnlp.io.results.schedule import read_schedule, write_schedule

SAMPLE = Path(__file__).parents[1] / "samples" / "schedule_v1.csv"


def plan_from(start, step_h=(0.25, 1.0, 1 / 3, 2.0)):
    site = iv.Site(iv.Battery(iv.cells.nissan_leaf_2013(), 96), iv.converters.sunny_boy_storage(5))
    steps = len(step_h)
    limit = [np.inf, 3, 3, np.inf][:steps]
    forecast = iv.Forecast(
        step_h, [0.3, -0.1, 0.2, 0.5][:steps], -0.2, 1.0, import_limit_kw=limit, start=start
    )
    return iv.solve(site, forecast, initial_soc=0.5)


@pytest.mark.parametrize("step_h", [(0.25, 1.0, 1 / 3, 2.0), (0.5,)])
@pytest.mark.parametrize(
    ("start", "zone"),
    [
        (None, None),
        ("2024-01-01", None),
        (pd.Timestamp("2024-10-27 01:45", tz=ZoneInfo("Europe/Berlin")), "Europe/Berlin"),
    ],
)
def test_a_schedule_loads_back_to_the_last_bit(tmp_path, start, zone, step_h):
    plan = plan_from(start, step_h)
    write_schedule(plan, tmp_path / "s.csv")
    pd.testing.assert_frame_equal(
        read_schedule(tmp_path / "s.csv", timezone=zone), plan.to_frame(), check_exact=True
    )


def test_it_is_a_plain_table_of_times_and_numbers(tmp_path):
    plan = plan_from(pd.Timestamp("2024-10-27 01:45", tz="Europe/Berlin"))
    write_schedule(plan, tmp_path / "s.csv")
    table = pd.read_csv(tmp_path / "s.csv")
    assert table["time"].str[11:].tolist() == [
        "01:45:00+02:00",
        "02:00:00+02:00",
        "02:00:00+01:00",
        "02:20:00+01:00",
    ]
    assert table["schedule_version"].tolist() == [1] * 4
    np.testing.assert_allclose(np.r_[table["soc"], table["end_soc"].iloc[-1]], plan.soc)
    with (tmp_path / "s.csv").open() as file:
        assert np.array([row[1:] for row in csv.reader(file)][1:], dtype=float).shape == (
            4,
            table.shape[1] - 1,
        )


def test_the_stored_version_1_opens():
    frame = read_schedule(SAMPLE)
    assert frame.index[0] == pd.Timestamp("2024-06-01 00:00+02:00")
    assert frame["battery_kw"].tolist() == [-2.0, 1.95]


def test_a_newer_version_is_refused(tmp_path):
    (tmp_path / "s.csv").write_text(SAMPLE.read_text().replace(",1\n", ",2\n"))
    with pytest.raises(iv.InputError, match=r"format version 2.*Upgrade"):
        read_schedule(tmp_path / "s.csv")


@pytest.mark.parametrize("suffix", [".gz", ".bz2", ".xz", ".zip"])
def test_a_compressed_schedule_reads_back_here_and_in_pandas(tmp_path, suffix):
    plan = plan_from("2024-01-01")
    write_schedule(plan, path := tmp_path / f"s.csv{suffix}")
    assert read_schedule(path)["battery_kw"].tolist() == plan.battery_kw.tolist()
    assert len(pd.read_csv(path)) == 4
