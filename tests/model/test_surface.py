import pickle

import numpy as np
import pytest
from scipy.interpolate import NdBSpline, bisplev, bisplrep

from ivqnlp.errors import DataWarning, InputError
from ivqnlp.model.surface import VoltageSurface

pytestmark = pytest.mark.filterwarnings("error::ivqnlp.errors.DataWarning")

CHARGE, CURRENT = np.linspace(0, 10, 15), np.linspace(-5, 20, 9)


def fitted(function):
    charge, current = np.meshgrid(CHARGE, CURRENT)
    return bisplrep(charge.ravel(), current.ravel(), function(charge, current).ravel(), s=1e-4)


SOUND = fitted(lambda q, i: 3 + 0.3 * np.log1p(q) - 0.01 * i)


def test_a_bisplrep_result_and_its_copy_agree_with_scipy():
    surface = VoltageSurface.from_scipy(SOUND)
    np.testing.assert_allclose(surface(CHARGE[:, None], CURRENT), bisplev(CHARGE, CURRENT, SOUND), atol=1e-12)
    assert surface(2, 3) == pytest.approx(float(surface.to_scipy()([2, 3])), abs=1e-12)
    assert type(surface(2, 3)) is float
    assert surface([], 3).shape == (0,)


def test_beyond_its_knots_it_follows_the_tangent():
    surface = VoltageSurface.from_scipy(SOUND)
    assert surface(-2, 3) == pytest.approx(bisplev(0, 3, SOUND) - 2 * bisplev(0, 3, SOUND, dx=1))


def test_surfaces_are_values():
    surface = VoltageSurface.from_scipy(SOUND)
    surface.to_scipy().c[:] = 0.0
    for same in (VoltageSurface.from_scipy(surface.to_scipy()), pickle.loads(pickle.dumps(surface))):
        assert (same, hash(same), same(2, 3)) == (surface, hash(surface), surface(2, 3))
    assert surface != VoltageSurface.from_scipy(fitted(lambda q, i: 3 + 0.1 * q - 0.01 * i))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (
            lambda q, i: 3 + 0.1 * q + 0.001 * (i - 14.9) ** 2,
            r"rises with discharge current over 2\d.* 15\.\d+ to 20 A",
        ),
        (
            lambda q, i: 3 + 0.01 * (q - 2.9) ** 2 - 0.01 * i,
            r"falls with charge over [23]\d.* 0 to 2\.\d+ Ah",
        ),
    ],
)
def test_a_wrong_shape_gets_a_warning_that_says_where(function, message):
    with pytest.warns(DataWarning, match=message):
        surface = VoltageSurface.from_scipy(fitted(function))
    assert pickle.loads(pickle.dumps(surface)) == surface  # with no second warning


def test_bad_input():
    knots = np.array([0.0, 0, 1, 1])
    for spline, message in (
        ("spline", "NdBSpline"),
        (NdBSpline((knots,), np.ones(2), 1), "two variables"),
        (NdBSpline((knots, knots), np.full((2, 2), np.nan), 1), "NaN"),
        (NdBSpline((np.repeat([0.0, 0.5, 1], 2), knots), np.ones((4, 2)), 1), "continuous"),
    ):
        with pytest.raises(InputError, match=message):
            VoltageSurface.from_scipy(spline)
    with pytest.raises(InputError, match="from_scipy"):
        VoltageSurface(SOUND)
    with pytest.raises(InputError, match="broadcast"):
        VoltageSurface.from_scipy(SOUND)([1, 2], [1, 2, 3])
