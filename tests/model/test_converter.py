import dataclasses
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import make_interp_spline

from ivqnlp.errors import DataWarning, InputError
from ivqnlp.model.catalogue import converters
from ivqnlp.model.converter import Converter
from ivqnlp.physics.converter import standby_kw

pytestmark = pytest.mark.filterwarnings("error::ivqnlp.errors.DataWarning")

LOADS = np.array([0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1.0])
SHARES = np.linspace(-1.0, 1.0, 2001)


def efficiency(converter, load):
    """DC to AC for a positive load, AC to DC for a negative one."""
    ac_kw = np.asarray(load) * converter.rated_kw
    dc_kw = ac_kw + converter.loss_kw(ac_kw)
    return np.where(ac_kw > 0, ac_kw / dc_kw, dc_kw / ac_kw)


def quadratic(load, standby=0.006, linear=0.01, square=0.02):
    return load / (load + standby + linear * load + square * load**2)


def assert_sound(converter, convex=True):
    loss, ac_kw = converter.to_scipy(), SHARES * converter.rated_kw
    assert loss(ac_kw).min() > -1e-12 * converter.rated_kw
    assert loss(ac_kw, nu=1).min() > -1.0
    assert (np.sign(ac_kw) * loss(ac_kw, nu=1)).min() > -1e-7
    assert not convex or loss(ac_kw, nu=2).min() * converter.rated_kw > -1e-6
    assert len(np.unique(loss.t)) == len(loss.t) - 6  # simple knots, so two continuous derivatives
    assert -standby_kw(converter) <= 0.0
    assert abs(-standby_kw(converter) + converter.loss_kw(-standby_kw(converter))) < 1e-9 * converter.rated_kw


def test_the_stand_in_meets_its_published_points():
    converter = converters.sunny_boy_storage(rated_kw=25)
    published = [0.8663, 0.9232, 0.9535, 0.9631, 0.9691, 0.9699, 0.9684]
    assert efficiency(converter, LOADS) == pytest.approx(published, abs=6e-4)
    assert efficiency(converter, -LOADS[2:]) == pytest.approx(published[2:], abs=6e-4)
    assert converter.loss_kw(0) == pytest.approx(25 * 27.3 / 3800)
    assert_sound(converter)


def test_percent_and_fractions_give_the_same_converter():
    shares = quadratic(LOADS)
    wanted = Converter.from_efficiency(10, LOADS, shares).loss_kw(10 * SHARES)
    for loads, points in (
        (100 * LOADS, shares),
        (LOADS, 100 * shares),
        ([0, *100 * LOADS], [0, *100 * shares]),
    ):
        assert Converter.from_efficiency(10, loads, points).loss_kw(10 * SHARES) == pytest.approx(wanted)


def test_standby_is_extrapolated_from_the_points():
    assert Converter.from_efficiency(10, LOADS, quadratic(LOADS)).loss_kw(0) == pytest.approx(0.06, rel=0.03)


@given(st.floats(0.0, 0.015), st.floats(0.0, 0.03), st.floats(0.0, 0.05), st.floats(0.1, 1e5), st.booleans())
def test_rounded_points_leave_the_loss_convex(standby, linear, square, rated_kw, known):
    shares = quadratic(LOADS, standby, linear, square)
    standby_kw = standby * rated_kw if known else None
    converter = Converter.from_efficiency(rated_kw, LOADS, shares.round(3), standby_kw=standby_kw)
    assert efficiency(converter, LOADS[1:]) == pytest.approx(shares[1:], abs=0.0015)
    assert_sound(converter)


@given(st.lists(st.tuples(st.floats(0.01, 1.2), st.floats(0.7, 1.0)), min_size=1, max_size=9), st.booleans())
def test_any_points_give_a_sound_loss(points, no_standby):
    loads, shares = zip(*points, strict=True)
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        converter = Converter.from_efficiency(5, loads, shares, standby_kw=0 if no_standby else None)
    assert_sound(converter, convex=False)


def test_points_that_are_clearly_not_convex_are_still_met():
    converter = Converter.from_efficiency(5, [10, 50, 100], [90, 95, 97])
    assert efficiency(converter, [0.1, 0.5, 1.0]) == pytest.approx([0.90, 0.95, 0.97], abs=1e-4)


def test_each_direction_follows_its_own_points():
    charging = 1 - (0.006 + 0.03 * LOADS + 0.03 * LOADS**2) / LOADS
    converter = Converter.from_efficiency(5, LOADS, quadratic(LOADS), charge_efficiency=charging)
    assert efficiency(converter, LOADS[1:]) == pytest.approx(quadratic(LOADS[1:]), abs=5e-4)
    assert efficiency(converter, -LOADS[1:]) == pytest.approx(charging[1:], abs=5e-4)
    assert_sound(converter)


@pytest.mark.parametrize("seed", range(5))
def test_repeated_noisy_measurements(seed):
    rng = np.random.default_rng(seed)
    loads = np.repeat(LOADS, 20) * rng.normal(1.0, 0.01, 140)
    converter = Converter.from_efficiency(5, loads, quadratic(loads) + rng.normal(0.0, 0.004, 140))
    assert efficiency(converter, LOADS[1:]) == pytest.approx(quadratic(LOADS[1:]), abs=0.003)
    assert_sound(converter)


def test_a_measured_inverter(measured):
    test = pd.read_csv(measured / "converter" / "inverter_fit_snl_meas.csv")
    converter = Converter.from_efficiency(333, test.fraction_of_rated_power, test.efficiency)
    means = test.groupby("fraction_of_rated_power").efficiency.mean()
    assert efficiency(converter, means.index) == pytest.approx(means.to_numpy(), abs=2e-4)
    assert_sound(converter)


def test_lossless_and_constant_efficiency():
    lossless = Converter.from_efficiency(5, [1], [1])
    assert not lossless.loss_kw(5 * SHARES).any()
    assert -standby_kw(lossless) == 0.0
    for loads, shares in (([1], [0.95]), (LOADS, 95)):
        converter = Converter.from_efficiency(5, loads, shares)
        assert efficiency(converter, np.r_[LOADS, -LOADS]) == pytest.approx(0.95, abs=4e-4)
        assert converter.loss_kw(0) < 4e-4 * 5
        assert_sound(converter)


@pytest.mark.parametrize(
    ("loads", "shares", "message"),
    [([10, 50, 100], [90, 95, 99.5], "points from the one given"), ([2.5, 5, 10], [96, 97, 97], "not kW")],
)
def test_doubtful_points_get_a_warning(loads, shares, message):
    with pytest.warns(DataWarning, match=message):
        Converter.from_efficiency(10, loads, shares)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"efficiency": [0.9, 95, 96]}, r"efficiency\[0\] is 0.9"),
        ({"efficiency": [0.9, 1.02, 0.96]}, r"efficiency\[1\] is 1.02"),
        ({"efficiency": [0.9, np.nan, 0.96]}, r"efficiency\[1\] is nan"),
        ({"efficiency": [0.9, 0.95]}, "3 values"),
        ({"load_fraction": [0.1, -0.5, 1]}, r"load_fraction\[1\]"),
        ({"load_fraction": [500, 2500, 5000]}, "fraction of rated_kw"),
        ({"load_fraction": [], "efficiency": []}, "at least one"),
        ({"charge_load_fraction": [1]}, "needs a charge_efficiency"),
        ({"charge_efficiency": [0.9, 0.0, 0.9]}, r"charge_efficiency\[1\]"),
        ({"standby_kw": 27}, "in W"),
        ({"standby_kw": -1}, "standby_kw"),
        ({"standby": 0.1}, "Did you mean 'standby_kw'"),
        ({"rated_kw": 0}, "rated_kw"),
    ],
)
def test_bad_points(change, message):
    with pytest.raises(InputError, match=message):
        Converter.from_efficiency(
            **{"rated_kw": 5, "load_fraction": [0.1, 0.5, 1], "efficiency": 0.95} | change
        )


def spline_of(loss):
    return make_interp_spline(10 * SHARES[::250], loss(10 * SHARES[::250]))


def test_a_spline_of_ones_own():
    converter = Converter.from_scipy(10, spline_of(lambda kw: 0.1 + 0.002 * kw**2))
    assert converter.loss_kw([[-7.0], [3.0]]) == pytest.approx(np.array([[0.198], [0.118]]))
    assert converter.loss_kw(12) == pytest.approx(0.3 + 2 * 0.04)
    assert -standby_kw(converter) == pytest.approx((np.sqrt(1 - 4 * 0.002 * 0.1) - 1) / 0.004)
    assert dataclasses.replace(converter, rated_kw=8).loss_kw(3) == converter.loss_kw(3)


@pytest.mark.parametrize(
    ("rated_kw", "loss", "message"),
    [
        (11, lambda kw: 0 * kw, "known only from -10 to 10"),
        (10, lambda kw: 0.01 * (kw - 1) ** 2 - 1e-4, "at 1 kW. It must never be negative"),
        (10, lambda kw: 0.06 * kw**2, "Near -10 kW"),
    ],
)
def test_an_unsound_spline_is_refused(rated_kw, loss, message):
    with pytest.raises(InputError, match=message):
        Converter.from_scipy(rated_kw, spline_of(loss))


def test_converters_are_values():
    converter = converters.sunny_boy_storage(25)
    converter.to_scipy().c[:] = 0.0
    for same in (pickle.loads(pickle.dumps(converter)), Converter.from_scipy(25, converter.to_scipy())):
        assert (same, hash(same), -standby_kw(same)) == (converter, hash(converter), -standby_kw(converter))
    assert converter != Converter.from_efficiency(25, [1], [1])
    with pytest.raises(InputError, match="from_efficiency"):
        Converter(25)
