import dataclasses
import subprocess
import sys
from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import dates

import ivqnlp as iv
from ivqnlp.plotting.drawing import MOST_POINTS, telling_points
from ivqnlp.plotting.plans import plot_plan, plot_replay
from ivqnlp.studies.cases import leaf_site


def planned(start=None, **options):
    price = 0.2 + 0.1 * np.sin(np.arange(23))
    forecast = iv.Forecast(1.0, price, price - 0.02, load_kw=1.0, start=start)
    return iv.solve(leaf_site(), forecast, initial_soc=0.5, solver="riccati", **options)


def drawn(axes, label):
    return [line.get_ydata() for line in axes.lines if line.get_label() == label]


def test_a_plan_is_shown_against_its_limits():
    plan = planned()
    figure = plan.plot()
    price, _, soc, voltage, current = figure.axes
    assert drawn(price, "buy")[0][::2] == pytest.approx(plan.forecast.buy_price)
    assert soc.lines[0].get_ydata() == pytest.approx(100 * plan.soc)
    assert [line.get_ydata()[0] for line in voltage.lines[-2:]] == [3.2, 4.15]
    assert [line.get_ydata()[0] for line in current.lines[-2:]] == [-30, 90]
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_replay_shows_its_true_extremes_and_names_broken_limits():
    plan = planned(model="pe")
    replay = iv.simulate(plan)
    figure = plot_plan(plan, replay)
    (volts,), (amps,) = (drawn(axes, "replayed") for axes in figure.axes[3:])
    assert len(volts) <= MOST_POINTS
    assert (volts.min(), volts.max()) == (replay.voltage_v.min(), replay.voltage_v.max())
    assert amps.min() == min(replay.start_current_a.min(), replay.current_a.min())
    assert figure.axes[3].get_ylim()[0] < volts.min() < 3.2
    assert "min_voltage_v" in figure.texts[1].get_text()


def test_power_that_the_bms_cut_is_marked():
    forecast = iv.Forecast([1.0, 1.0], 1, 1)
    replay = iv.simulate_schedule(
        leaf_site(), forecast, initial_soc=0.5, battery_kw=[2, 20], enforce_limits=True
    )
    (requested,) = drawn(replay.plot().axes[1], "requested")
    assert requested == pytest.approx([np.nan, np.nan, 20, 20], nan_ok=True)


def test_a_day_of_23_hours_ends_at_local_midnight():
    berlin = ZoneInfo("Europe/Berlin")
    axes = planned(datetime(2024, 3, 31, tzinfo=berlin)).plot().axes[-1]
    assert axes.get_xlim()[1] == pytest.approx(dates.date2num(datetime(2024, 4, 1, tzinfo=berlin)), abs=1e-6)


def test_a_users_text_is_not_read_as_mathematics():
    zone = timezone(timedelta(hours=1), r"$\nonsense{$")
    figure = planned(datetime(2024, 1, 1, tzinfo=zone)).plot()
    assert figure._repr_png_()
    assert r"$\nonsense{$" in figure.axes[-1].get_xlabel()


@given(st.integers(1, 50_000), st.integers(0, 2**32 - 1))
def test_thinning_keeps_the_ends_and_the_extremes_in_order(length, seed):
    values = np.random.default_rng(seed).standard_normal(length)
    kept = telling_points(values)
    assert len(kept) <= MOST_POINTS
    assert (np.diff(kept) > 0).all()
    assert {0, length - 1, values.argmin(), values.argmax()} <= set(kept)


def test_plotting_leaves_pyplot_unloaded():
    code = (
        "import sys, ivqnlp.plotting.plans, ivqnlp.plotting.paper_figures\n"
        "sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_things_that_do_not_belong_together_are_refused():
    plan = planned()
    other = iv.simulate_schedule(plan.site, plan.forecast[:3], initial_soc=0.5, battery_kw=0.0)
    with pytest.raises(iv.InputError, match="other steps"):
        plot_plan(plan, other)
    with pytest.raises(iv.InputError, match="must be a Replay"):
        plot_replay(plan)
    with pytest.raises(iv.InputError, match="holds no schedule"):
        dataclasses.replace(plan, status=iv.Status.FAILED, battery_kw=np.full(23, np.nan)).plot()
