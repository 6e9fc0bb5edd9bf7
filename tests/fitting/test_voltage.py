import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import bisplev, bisplrep

from ivqnlp.errors import DataWarning, InputError
from ivqnlp.fitting.curves import Curve
from ivqnlp.fitting.errors import rms_error_v
from ivqnlp.fitting.voltage import fit_voltage
from tests.synthetic_cycler import curves, voltage

pytestmark = pytest.mark.filterwarnings("error::ivqnlp.errors.DataWarning")

CHARGE = np.linspace(0, 5, 201)[:, None]


def assert_shaped(surface):
    spline = surface.to_scipy()
    points = np.stack(np.meshgrid(*(np.linspace(t[0], t[-1], 150) for t in spline.t)), axis=-1)
    assert spline(points, nu=(1, 0)).min() > 0.0
    assert spline(points, nu=(0, 1)).max() < 0.0
    assert (spline(points) / surface(points[..., 0], 0.0)).min() > 0.649


def test_a_known_cell_is_recovered_between_and_beyond_its_rates():
    surface, current = fit_voltage(curves(-2.5, 1.0, 5.0, 10.0)), np.linspace(-5, 12, 18)
    np.testing.assert_allclose(surface(CHARGE, current), voltage(CHARGE, current), atol=0.002)
    assert_shaped(surface)


@pytest.mark.parametrize(
    ("currents", "note"),
    [
        ((2.5, 5.0, 10.0), "while charging and at rest is extrapolated"),
        ((-2.5, -5.0, -10.0), "while discharging and at rest is extrapolated"),
        ((0.0, 10.0), "while charging is extrapolated"),
        ((-10.0, 10.0), "two currents"),
    ],
)
def test_scant_data_gives_a_sound_surface_and_a_note(currents, note):
    with pytest.warns(DataWarning, match=note):
        surface = fit_voltage(curves(*currents))
    np.testing.assert_allclose(surface(CHARGE, [-5, 0, 5]), voltage(CHARGE, [-5, 0, 5]), atol=0.004)
    assert_shaped(surface)


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_the_shape_holds_whatever_the_data(seed):
    rng = np.random.default_rng(seed)
    rough = []
    for current_a in (
        10.0,
        *rng.choice([-10, -5, -1, -0.1, 0, 0.1, 1, 5], rng.integers(1, 5), replace=False),
    ):
        charge = np.sort(rng.uniform(rng.uniform(0, 1), rng.uniform(4, 5), rng.integers(6, 300)))
        flaws = 0.03 * np.sin(charge * rng.uniform(1, 9)) + rng.normal(0, 0.01, len(charge))
        rough.append(
            Curve(
                current_a,
                charge,
                (voltage(charge, current_a) if seed % 2 else 3.3 - 0.02 * current_a) + flaws,
            )
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The (curves run|surface is)")
        assert_shaped(fit_voltage(rough, smoothing=10 ** rng.uniform(-2, 3)))


def test_scale_makes_no_difference():
    small = curves(-2.5, 1.0, 10.0)
    large = [Curve(1e3 * c.current_a, 1e3 * c.charge_ah, 200 * c.voltage_v) for c in small]
    np.testing.assert_allclose(
        fit_voltage(large)(1e3 * CHARGE, 4e3), 200 * fit_voltage(small)(CHARGE, 4), rtol=1e-5
    )


def test_repeats_and_dense_sampling_do_not_outweigh_the_other_rates():
    measured = curves(-2.5, 5.0, 10.0)
    bent = Curve(1.0, CHARGE[:, 0], voltage(CHARGE[:, 0], 1.0) + 0.02)
    once, often = fit_voltage([*measured, bent]), fit_voltage([*measured, *[bent] * 9])
    np.testing.assert_allclose(once(CHARGE, 3.0), often(CHARGE, 3.0), atol=1e-8)


def test_the_error_counts_each_ampere_hour_alike():
    surface = fit_voltage(curves(-2.5, 1.0, 10.0))
    charge = np.r_[np.linspace(0, 1, 1000), np.linspace(1.001, 4, 30)]
    curve = Curve(1.0, charge, surface(charge, 1.0) + 0.02 * (charge <= 1))
    assert rms_error_v(surface, [curve], 0, 5) == pytest.approx(0.01, rel=1e-3)
    assert np.isnan(rms_error_v(surface, [curve], 4.5, 5))


def test_a_curve_that_does_not_fit_is_named():
    stray = Curve(3.0, CHARGE[:, 0], voltage(CHARGE[:, 0], 3.0) + 0.2, "cold.csv")
    with pytest.warns(DataWarning, match=r"cold\.csv.*align"):
        fit_voltage([*curves(-2.5, 1.0, 2.0, 5.0, 10.0), stray])


def test_the_papers_method_is_bisplrep_on_40_samples_a_rate():
    currents = [-2.5, 2.5, 5.0, 10.0]
    charge, current = (grid.ravel() for grid in np.meshgrid(np.linspace(0, 5, 40), currents))
    wanted = bisplrep(charge, current, voltage(charge, current), s=0.01)
    surface = fit_voltage(curves(*currents, points=40), method="paper")
    np.testing.assert_allclose(surface(CHARGE, currents), bisplev(CHARGE[:, 0], currents, wanted), atol=1e-6)


def test_the_papers_method_says_when_it_fails():
    noise = np.random.default_rng(0).normal(0, 0.02, (4, 40))
    noisy = [
        Curve(c.current_a, c.charge_ah[index:], (c.voltage_v + noise[index])[index:])
        for index, c in enumerate(curves(-2.5, 2.5, 5.0, 10.0, points=40))
    ]
    with pytest.raises(InputError, match="bisplrep gave up"):
        fit_voltage(noisy, method="paper", smoothing=1e-12)
    with pytest.warns(DataWarning, match="Voltage (falls|rises)"):
        fit_voltage(noisy, method="paper", smoothing=0.02)


@pytest.mark.parametrize(
    ("given_curves", "options", "message"),
    [
        ([], {}, "list of Curve"),
        ("export.csv", {}, "read_curves"),
        (curves(5.0, 5.01), {}, "from_ocv"),
        (
            [Curve(-c.current_a, c.charge_ah, c.voltage_v) for c in curves(1, 5)],
            {},
            "Discharge must be positive",
        ),
        ([Curve(1, [0, 1], [3, 3.5]), Curve(2, [2, 3], [3.6, 4])], {}, "same charge"),
        (curves(1, 5), {"method": "best"}, "method"),
        (curves(1, 5), {"smoothing": -1}, "smoothing"),
        (curves(1, 5), {"s": 1}, "no option 's'"),
    ],
)
def test_bad_input(given_curves, options, message):
    with pytest.raises(InputError, match=message):
        fit_voltage(given_curves, **options)


def test_a_curve_sorts_and_checks_its_points():
    curve = Curve(1, [2, 0, 2], [3.5, 3.0, 3.7])
    assert (curve.charge_ah.tolist(), curve.voltage_v.tolist()) == ([0, 2], [3.0, 3.6])
    for charge, volts, message in (
        ([0, 1], [3], "2 values"),
        ([0, 1], [3, np.nan], r"\[1\]"),
        ([1], [3], "two"),
    ):
        with pytest.raises(InputError, match=message):
            Curve(1, charge, volts)
