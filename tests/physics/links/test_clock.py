import calendar
import itertools
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import ivqnlp as iv
from ivqnlp.physics.links.blocks import block_numbers
from ivqnlp.physics.links.clock import clock_at, day_at, midnight_after, month_of, weekday_of
from tests.sites import ideal_site


def bill(site, forecast, net_import_kw):
    metered = iv.Forecast(forecast.step_h, 0.0, 0.0, net_import_kw, start=forecast.start)
    return iv.simulate_schedule(site, metered, initial_soc=0.5, battery_kw=0.0).cost


def test_months_and_weekdays_agree_with_the_standard_library():
    epoch = date(1970, 1, 1)
    for year, month in itertools.product((1900, 1969, 2000, 2023, 2024, 2100, 2400), range(1, 13)):
        for day in (date(year, month, 1), date(year, month, calendar.monthrange(year, month)[1])):
            number = (day - epoch).days
            assert (month_of(number) - month_of(0), weekday_of(number)) == (
                12 * (year - 1970) + month - 1,
                day.weekday(),
            )


# Havana and Santiago change their clocks at midnight itself.
@pytest.mark.parametrize(
    "zone", ["Europe/Berlin", "America/Havana", "America/Santiago", "Australia/Lord_Howe"]
)
def test_days_end_at_local_midnight_through_a_year_of_clock_changes(zone):
    start = datetime(2024, 1, 1, 5, tzinfo=ZoneInfo(zone))
    clock, at_h, lengths = clock_at(start, np.full(365, 24.0)), 0.0, set()
    for day in range(1, 364):
        before_h, at_h = at_h, midnight_after(clock, at_h)
        dates = [
            datetime.fromtimestamp(start.timestamp() + 3600 * at_h + s, start.tzinfo).date() for s in (-1, 1)
        ]
        assert dates == [start.date() + timedelta(days) for days in (day - 1, day)]
        assert day_at(clock, at_h) == clock.day + day
        lengths.add(round(at_h - before_h, 3))
    assert len(lengths) == 4


def test_the_meter_averages_by_overlap_from_the_clock():
    site = ideal_site(demand_charge=iv.DemandCharge(10.0, interval_h=0.5, peak_so_far_kw=1))
    forecast = iv.Forecast([1 / 3, 1 / 3, 2], 0.0, 0.0, start="2024-01-01T00:20")
    # 00:30 to 01:00 holds 10 minutes of the first step and all of the second; export does not offset import.
    assert bill(site, forecast, np.array([3.0, 9.0, 2.0])) == pytest.approx(10 * (7 - 1))
    assert bill(site, forecast, np.array([-3.0, 9.0, 2.0])) == pytest.approx(10 * (6 - 1))
    assert bill(site, forecast, np.array([3.0, 0.0, 8.0])) == pytest.approx(10 * (8 - 1))


def test_trading_blocks_follow_the_clock():
    forecast = iv.Forecast([0.25, 0.25, 0.5, 0.5, 2.0, 0.5], 0.0, 0.0, start="2024-01-01T00:30")
    assert list(block_numbers(forecast, 1.0)) == [0, 0, 1, 1, 2, 3]


@pytest.mark.parametrize(
    ("step_h", "start", "step"), [(0.25, "00:07", 3), (1.0, "00:30", 0), (0.083333, "00:00", 12)]
)
def test_a_step_across_the_end_of_a_block_is_refused(step_h, start, step):
    with pytest.raises(iv.InputError, match=f"Step {step} runs across"):
        block_numbers(iv.Forecast(step_h, np.zeros(30), 0.0, start=f"2024-01-01T{start}"), 1.0)


CHANGES = [
    ("Europe/Berlin", (3, 31)),
    ("Europe/Berlin", (10, 27)),
    ("America/Havana", (3, 10)),
    ("America/Havana", (11, 3)),
    ("Australia/Lord_Howe", (4, 7)),
    ("Australia/Lord_Howe", (10, 6)),
]


@pytest.mark.parametrize(("zone", "day"), CHANGES)
@pytest.mark.parametrize("block_h", [0.5, 1, 2, 3, 4, 24])
def test_blocks_begin_by_the_wall_clock_wherever_the_horizon_starts(zone, day, block_h):
    eve = datetime(2024, *day, tzinfo=ZoneInfo(zone)) - timedelta(hours=3)
    forecast = iv.Forecast(0.5, np.zeros(60), 0.0, start=eve)
    shown = [forecast[k:].start.replace(tzinfo=None) for k in range(60)]
    periods = [(time - datetime(2024, 1, 1)) / timedelta(hours=block_h) for time in shown]
    begins = [now % 1 == 0 or now // 1 > before // 1 for before, now in itertools.pairwise(periods)]
    for k in range(20):
        assert list(np.diff(block_numbers(forecast[k:], block_h))) == begins[k:]


@pytest.mark.parametrize("day", [(3, 31), (10, 27)])
@pytest.mark.parametrize("step_h", [2, 4])
def test_steps_that_fit_only_a_clock_without_changes_are_planned_by_that(day, step_h):
    site, prices = ideal_site(trading_block_h=4), [0.1, 0.2, 0.5, 0.3, 0.1, 0.4]
    naive = datetime(2024, *day)
    steady = iv.solve(site, iv.Forecast(step_h, prices, prices, start=naive), initial_soc=0.5)
    forecast = iv.Forecast(step_h, prices, prices, start=naive.replace(tzinfo=ZoneInfo("Europe/Berlin")))
    with pytest.warns(iv.DataWarning, match="as if it did not change"):
        plans = iv.solve(site, forecast, initial_soc=0.5), iv.Controller(site).step(forecast, soc=0.5)
    for plan in plans:
        assert plan.battery_kw == pytest.approx(steady.battery_kw, abs=1e-2)


@pytest.mark.parametrize(("day", "first_h"), [((3, 31), 3), ((10, 27), 5)])
def test_long_steps_follow_the_clock_once_they_are_mended_as_advised(day, first_h):
    start = datetime(2024, *day, tzinfo=ZoneInfo("Europe/Berlin"))
    assert list(block_numbers(iv.Forecast([first_h, 2, 2, 4], 0.0, 0.0, start=start), 4)) == [0, 1, 1, 2]


@pytest.mark.parametrize(("day", "hours"), [((3, 31), 3), ((10, 27), 5)])
def test_a_long_meter_interval_is_averaged_over_its_true_length(day, hours):
    site = ideal_site(demand_charge=iv.DemandCharge(1.0, interval_h=4))
    load_kw = np.r_[np.zeros(hours - 1), 30, 1, 1, 1, 1]
    start = datetime(2024, *day, tzinfo=ZoneInfo("Europe/Berlin"))
    forecast = iv.Forecast(1.0, 0.0, 0.0, load_kw, max_charge_kw=0, max_discharge_kw=0, start=start)
    assert bill(site, forecast, load_kw) == pytest.approx(30 / hours)
    # The last hour comes after the change, and the interval began before it.
    rest = iv.solve(site, forecast[hours - 1 :], initial_soc=0.5, memory=iv.Memory(interval_import_kwh=15))
    assert rest.cost == pytest.approx(45 / hours, abs=1e-5)
